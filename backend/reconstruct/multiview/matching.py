"""Who in a further camera's input is the first camera's person, and at which time offset."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core.errors import HumorError
from ...core.resampling import RATE
from ...core.rotations import length, matrix_to_rotvec
from ...observations import Observations
from .alignment import COMPARED, Alignment, align, finely_timed
from .lifting import Lifted
from .motion_offsets import LEAST_OVERLAP, offset_curve

GIVEN, BY_SOUND, BY_MOTION = "as given", "by the sound", "by the motion"
# On projected validation motion, one performance has misfits of 1.1 to 2, and two mostly over 2.2.
# An offset that the search did not choose is evidence itself.
LARGEST_MISFIT = {BY_MOTION: 2.15, BY_SOUND: 2.6, GIVEN: 2.6}
CLEAR_MISFIT, DOUBTFUL_MISFIT = 1.6, 1.95
CLEAR_UNEXPLAINED, DOUBTFUL_UNEXPLAINED = 0.25, 0.6
LARGEST_DRIFT = 4.0  # still cameras leave up to 2.6, and a pan of 5 degrees each way about 7
RIVAL_RATIO = 1.25  # an offset whose cost is within this of the best one's may be the right one
SOUND_RATIO = 1.5  # the same for one at which the sound agrees
_TRIED_OFFSETS = 4
_SOUND_SIGMA = 0.01  # seconds: sound takes time to travel, and phones delay it
_SAME_OFFSET = 0.15  # seconds
_SAME_CAMERA = np.radians(25)  # between its rotations by two people
_EARLY_SECONDS = 2.0


class Clues(NamedTuple):
    """What is known of a further camera, apart from the person."""

    given: float | None = None  # its offset
    heard: Sequence[float] = ()  # the offsets at which the sound agrees
    rotation: Float[np.ndarray, "3 3"] | None = None


class Match(NamedTuple):
    person: Observations
    lifted: Lifted
    alignment: Alignment
    method: str  # by which the offset was found
    unexplained: float  # as in OffsetCurve
    overlap: float
    rivals: tuple[float, ...] = ()  # other offsets that fit about as well
    offset_sigma: float = 0.0

    @property
    def misfit(self) -> float:
        """The less of two motions is compared, the more easily they agree by chance."""
        return self.alignment.misfit / max(self.overlap, LEAST_OVERLAP) ** 0.25

    @property
    def cost(self) -> float:
        return self.misfit * self.unexplained**0.5

    @property
    def moves_alike(self) -> bool:
        return self.misfit < LARGEST_MISFIT[self.method]

    @property
    def is_plausible(self) -> bool:
        return self.moves_alike and self.alignment.drift < LARGEST_DRIFT

    @property
    def is_clear(self) -> bool:
        is_close = self.misfit < CLEAR_MISFIT and self.unexplained < CLEAR_UNEXPLAINED
        return is_close and self.is_plausible


def best_match(
    first: Lifted, people: Sequence[tuple[Observations, Lifted]], clues: Clues
) -> Match | None:
    """None if nobody is seen at the same time as the first camera's person."""
    first = first.of_keypoints(COMPARED)
    matches = [match for person in people if (match := _match(first, *person, clues))]
    if clues.rotation is not None:
        changes = (clues.rotation.T @ match.alignment.rotation for match in matches)
        angles = [length(matrix_to_rotvec(change)) for change in changes]
        matches = [m for m, angle in zip(matches, angles, strict=True) if angle < _SAME_CAMERA]
    best = min(matches, key=lambda match: (not match.is_plausible, match.cost), default=None)
    return _refined(first, best) if best and best.is_plausible else best


def _match(first: Lifted, person: Observations, lifted: Lifted, clues: Clues) -> Match | None:
    other = lifted.of_keypoints(COMPARED)
    curve = offset_curve(first, other)

    def tried(offsets: Sequence[float], method: str) -> list[Match]:
        aligned = (align(first, other, offset, timed=method != BY_MOTION) for offset in offsets)
        found = [Match(person, lifted, a, method, *curve.at(a.offset)) for a in aligned if a]
        return sorted(found, key=lambda match: (not match.is_plausible, match.cost))

    if clues.given is not None:
        return next(iter(tried([clues.given], GIVEN)), None)
    seen, heard = (
        tried(curve.minima()[:_TRIED_OFFSETS].tolist(), BY_MOTION),
        tried(clues.heard, BY_SOUND),
    )
    # Music may have been laid under both videos afterwards.
    if (
        heard
        and heard[0].is_plausible
        and not (seen and heard[0].cost > SOUND_RATIO * seen[0].cost)
    ):
        seen = heard
    if not seen:
        return None
    best, *others = seen
    rivals = [other.alignment.offset for other in others if other.cost < RIVAL_RATIO * best.cost]
    apart = (rival for rival in rivals if abs(rival - best.alignment.offset) > _SAME_OFFSET)
    return best._replace(rivals=tuple(apart))


def _refined(first: Lifted, match: Match) -> Match:
    """To a fraction of a frame, and for the assumed lenses, with which the fit begins."""
    other, offset, sigma = match.lifted.of_keypoints(COMPARED), match.alignment.offset, 0.0
    if match.method != GIVEN:
        seen, sigma = finely_timed(first, other, match.alignment)
        if match.method == BY_SOUND:
            seen, sigma = offset + (seen - offset) / (1 + (sigma / _SOUND_SIGMA) ** 2), 0.0
        offset = seen
    alignment = align(first, other, offset, timed=True, zooms=False) or match.alignment
    misfit = match.alignment.misfit
    return match._replace(alignment=alignment._replace(misfit=misfit), offset_sigma=sigma)


def sync_notes(match: Match) -> tuple[str, ...]:
    name, offset, notes = Path(match.person.source).name, match.alignment.offset, []
    advice = "Check it against the videos, and give the right offset (--offset)."
    if match.rivals:
        others = " or ".join(f"{rival:.2f}" for rival in sorted(match.rivals))
        notes.append(
            f"The offset of {name} is ambiguous, as the motion repeats itself or is slight: "
            f"{offset:.2f} s was taken, but {others} s fits about as well. {advice}"
        )
    elif match.method == BY_MOTION and (
        match.offset_sigma > 1 / RATE or match.unexplained > DOUBTFUL_UNEXPLAINED
    ):
        notes.append(f"The offset of {name} is uncertain, as the person hardly moves. {advice}")
    if match.misfit > DOUBTFUL_MISFIT:
        notes.append(f"{name} agrees only loosely. Check that it shows the same performance.")
    if match.lifted.times[0] + offset < -_EARLY_SECONDS:
        notes.append(
            f"The take begins with the first input. To have all that {name} shows, give it first."
        )
    return tuple(notes)


def refusal(path: Path, first: str, match: Match | None, clues: Clues) -> HumorError:
    name = Path(first).name
    if match and match.moves_alike:
        return HumorError(
            f"{path}: shows poses like those in {name}, but along another path: a camera moves, "
            "or it is a different performance. Choose inputs of one performance from still cameras."
        )
    if clues.given is not None:
        cause = "shows a different performance from" if match else "shares no time with"
        return HumorError(
            f"{path}: {cause} {name} at an offset of {clues.given:g} s. "
            "Give the seconds by which it starts later, or leave the offset out."
        )
    advice = ""
    if match and match._replace(method=GIVEN).is_plausible:  # hard motion is detected loosely
        advice = f" If it is the same, give its offset: {match.alignment.offset:.2f} s fits best."
    return HumorError(
        f"{path}: shows a different performance from {name}: nobody in it moves like that one's "
        "person at any offset. Choose videos of the same performance, from still cameras, and "
        f"neither mirrored nor slowed down.{advice}"
    )
