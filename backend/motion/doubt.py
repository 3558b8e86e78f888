"""The stretches of a take that need checking, each with its limbs. Needs only numpy."""

from dataclasses import dataclass

import numpy as np

from ..body.skeleton import BODY_JOINTS, JOINT_NAMES, PARENTS, SIDES
from ..core.annotations import Bool, Float
from ..core.filters import frame_rate
from ..core.resampling import runs
from ..take import LOW_CONFIDENCE, Take, body_scale, observed_of

# A limb is doubtful once a joint's expected error is over this, in metres on a body of 1.72 m.
DOUBTFUL_ERROR = 0.10
HYSTERESIS = 0.85  # it stays doubtful, before and after, down to this share of the threshold
MERGE_SECONDS = 0.2  # doubtful frames this near are one stretch
# Limbs share a stretch unless that would make one's own twice as long, and longer by this.
_SHARE_SECONDS = 1.0
_GENERATED = 0.01  # of `observed`

_LIMB_ROOTS = {
    f"{side}_{joint}": f"{side} {limb}"
    for joint, limb in (("shoulder", "arm"), ("hip", "leg"))
    for side in SIDES
}
LIMBS = (*_LIMB_ROOTS.values(), "trunk")


def _limb_of(joint: int) -> int:
    while joint >= 0 and JOINT_NAMES[joint] not in _LIMB_ROOTS:
        joint = PARENTS[joint]
    return LIMBS.index(_LIMB_ROOTS[JOINT_NAMES[joint]] if joint >= 0 else "trunk")


LIMB_OF_JOINT = np.array([_limb_of(joint) for joint in range(len(JOINT_NAMES))])


@dataclass(frozen=True)
class DoubtfulStretch:
    first: int  # an index of the take's frames
    last: int  # included
    limbs: tuple[str, ...]  # of LIMBS; all of them if the take has no uncertainty
    error: float | None  # the largest expected error, in metres on a body of 1.72 m
    observed: float  # the mean tracking confidence
    generated: bool

    @property
    def limb(self) -> str:
        """Such as "left arm", "legs", "arms, trunk" or "whole body"."""
        if len(self.limbs) >= len(LIMBS) - 1:
            return "whole body"
        names = ", ".join(self.limbs)
        return names.replace("left arm, right arm", "arms").replace("left leg, right leg", "legs")

    @property
    def description(self) -> str:
        if self.generated:
            return "generated"
        if self.error is None:
            return f"{self.observed:.0%} confidence"
        return f"{self.limb}, {100 * self.error:.0f} cm"


def doubtful_stretches(take: Take) -> list[DoubtfulStretch]:
    """The worst first. Those of different limbs may overlap."""
    return find_stretches(take.times, observed_of(take), _standard_uncertainty(take))


def doubtful_limbs(take: Take) -> Bool[np.ndarray, "T 5"]:
    """In the order of LIMBS."""
    doubtful = np.zeros((len(take.times), len(LIMBS)), bool)
    for stretch in _limb_stretches(take.times, observed_of(take), _standard_uncertainty(take)):
        doubtful[stretch.first : stretch.last + 1] |= np.isin(LIMBS, stretch.limbs)
    return doubtful


def find_stretches(
    times: Float[np.ndarray, " T"],
    observed: Float[np.ndarray, " T"],
    uncertainty: Float[np.ndarray, "T 22"] | None,
) -> list[DoubtfulStretch]:
    """The worst first. `uncertainty` is for a body of 1.72 m; without it, `observed` decides."""
    stretches = _limb_stretches(times, observed, uncertainty)
    if uncertainty is not None:
        stretches = _shared(stretches, times, observed)
    return sorted(stretches, key=lambda s: (-(s.error or 0), s.observed, s.first - s.last, s.first))


def _standard_uncertainty(take: Take) -> Float[np.ndarray, "T 22"] | None:
    return None if take.uncertainty is None else take.uncertainty / body_scale(take)


def _limb_stretches(
    times: Float[np.ndarray, " T"],
    observed: Float[np.ndarray, " T"],
    uncertainty: Float[np.ndarray, "T 22"] | None,
) -> list[DoubtfulStretch]:
    if uncertainty is None:
        doubtful = observed < LOW_CONFIDENCE - 1e-6  # files and keys have single precision
        return [_stretch(*span, LIMBS, None, observed) for span in _spans(times, doubtful)]
    stretches = []
    for index, limb in enumerate(LIMBS):
        errors = uncertainty[:, LIMB_OF_JOINT[:BODY_JOINTS] == index].max(1)
        doubtful = errors > HYSTERESIS * DOUBTFUL_ERROR
        for first, end in runs(doubtful):
            doubtful[first:end] = errors[first:end].max() > DOUBTFUL_ERROR
        for first, last in _spans(times, doubtful):
            error = float(errors[first : last + 1].max())
            if error > DOUBTFUL_ERROR:  # an absence may have cut the peak off
                stretches.append(_stretch(first, last, (limb,), error, observed))
    return stretches


def _stretch(
    first: int,
    last: int,
    limbs: tuple[str, ...],
    error: float | None,
    observed: Float[np.ndarray, " T"],
) -> DoubtfulStretch:
    seen = observed[first : last + 1]
    generated = np.mean(seen < _GENERATED) > 0.6  # another frame rate blurs its two ends
    return DoubtfulStretch(first, last, limbs, error, float(seen.mean()), bool(generated))


def _spans(
    times: Float[np.ndarray, " T"], doubtful: Bool[np.ndarray, " T"]
) -> list[tuple[int, int]]:
    """The first and last frame of each run, with near runs merged. None crosses an absence."""
    frames = np.flatnonzero(doubtful)
    breaks = np.flatnonzero(np.diff(times[frames]) > _longest_gap(times)) + 1
    return [(int(run[0]), int(run[-1])) for run in np.split(frames, breaks) if len(run)]


def _longest_gap(times: Float[np.ndarray, " T"]) -> float:
    return max(MERGE_SECONDS, 1.5 / frame_rate(times)) + 1e-4


def _shared(
    stretches: list[DoubtfulStretch],
    times: Float[np.ndarray, " T"],
    observed: Float[np.ndarray, " T"],
) -> list[DoubtfulStretch]:
    """One stretch for one event. A brief fault stays apart from a limb that is unseen for long."""
    gap, shared = _longest_gap(times), list[DoubtfulStretch]()
    reaching = list[DoubtfulStretch]()  # those that a later one may still touch
    for new in sorted(stretches, key=lambda stretch: stretch.first):
        since = times[new.first] - gap
        shared += [old for old in reaching if times[old.last] < since]
        reaching = [old for old in reaching if times[old.last] >= since]
        for old in reaching[::-1]:
            first, last = min(old.first, new.first), max(old.last, new.last)
            shorter = min(times[part.last] - times[part.first] for part in (old, new))
            if times[last] - times[first] <= shorter + max(shorter, _SHARE_SECONDS):
                reaching.remove(old)
                limbs = tuple(limb for limb in LIMBS if limb in old.limbs + new.limbs)
                new = _stretch(first, last, limbs, max(old.error or 0, new.error or 0), observed)
        reaching.append(new)
    return shared + reaching
