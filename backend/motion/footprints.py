"""Where a foot must be while it is planted, and how it is turned. Lengths suit an adult."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..body.kinematics import contact_offsets
from ..body.skeleton import CONTACT, JOINT
from ..core.filters import ease_gaps, frame_rate, speeds
from ..core.resampling import runs
from ..core.rotations import (
    Z,
    inverse,
    length,
    matrix_to_rotvec,
    mean_rotation,
    rotate,
    rotvec_to_matrix,
    swing,
    unit,
)
from .contacts import debounced

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

    from ..take import Take

    Frames = Bool[np.ndarray, " T"]
    Path = Float[np.ndarray, "T 3"]
    Turns = Float[np.ndarray, "T 3 3"]

EASE_SECONDS = 0.5  # a correction is spread over a swing of up to this long
COAST_SECONDS = 0.2
_ADULT_LEG = 0.83
_FLICKER_SECONDS = 0.06
_FLOOR_REACH = 0.09  # a foot planted higher than this is on a step
_STEEPEST = 0.5  # the sine of the pitch past which a foot cannot be flat
# How far a pin may hold a foot from where it was: metres, and radians of its turn.
_CREEP_LIMIT, _TWIST_LIMIT = 0.15, 0.4
_PEEL_SECONDS, _PEEL_SPEED = 0.15, 0.2  # radians a second
_RELEASE_SECONDS = 0.15  # to each side of the moment at which a foot has crept too far


@dataclass(frozen=True, eq=False)
class Footprints:
    toe: Frames
    heel: Frames
    ankle: Path  # `footprints` sets it only for the planted frames
    turns: Turns  # in the world, eased through the swings too
    # From the ankle to the ball and the heel in the foot's frame, and their heights on a floor.
    pivots: Float[np.ndarray, "2 3"]
    clearances: Float[np.ndarray, " 2"]

    @property
    def planted(self) -> Frames:
        return self.toe | self.heel

    def sole_heights(self, ankle: Path) -> Float[np.ndarray, "T 2"]:
        return ankle[:, 2:] + self.turns[:, 2] @ self.pivots.T - self.clearances


def footprints(take: Take, side: str) -> Footprints:
    rest, times, joint = take.rest_joints, take.times, JOINT[f"{side}_ankle"]
    size = float(length(rest[JOINT[f"{side}_hip"]] - rest[joint])) / _ADULT_LEG
    columns = [CONTACT[f"{side}_toe"], CONTACT[f"{side}_heel"]]
    ball = rest[JOINT[f"{side}_foot"]]
    pivots = np.array([ball - rest[joint], contact_offsets(rest)[columns[1]]])
    ankle, turns = take.joints[:, joint], take.world_rotations[:, joint]
    toe, heel = take.contacts[:, columns].T > 0.5
    seen = Footprints(toe, heel, ankle, turns, pivots, np.array([ball[2], 0]))
    heights = seen.sole_heights(ankle)

    toe, heel = _believed(seen, times, size)
    planted, on_floor = toe | heel, np.zeros_like(toe)
    support = np.where(np.column_stack([toe, heel]), heights, np.inf).min(1)
    for first, end in runs(planted):
        on_floor[first:end] = support[first:end].mean() < _FLOOR_REACH * size

    turns = _held_flat(turns, toe & heel, on_floor, times)
    turns = _rolled_clear(turns, pivots[1] - pivots[0], toe, heel, on_floor, times)
    pinned = _rolling_path(turns, pivots, toe, heel)
    for first, end in runs(planted):
        pinned[first:end] += (ankle[first:end] - pinned[first:end]).mean(0)
    prints = Footprints(toe, heel, pinned, turns, pivots, seen.clearances)
    pinned[on_floor, 2] -= prints.sole_heights(pinned)[on_floor].min(1)
    return prints


def _believed(seen: Footprints, times: np.ndarray, size: float) -> tuple[Frames, Frames]:
    """When the toe and the heel are planted, without the frames that the motion contradicts."""
    shortest = _FLICKER_SECONDS * frame_rate(times)
    toe, heel = (debounced(down, shortest) for down in (seen.toe, seen.heel))
    heights = seen.sole_heights(seen.ankle)
    pitch = (heights[:, 1] - heights[:, 0]) / length(seen.pivots[1] - seen.pivots[0])
    heel &= pitch < _STEEPEST
    toe &= ~heel | (pitch > -_STEEPEST)
    heel &= ~(toe & _peeling(heel, pitch, times))
    # A flat foot that twists far pivots on its ball.
    heel &= ~_creeping(seen.turns[:, :, 1], toe & heel, times, _TWIST_LIMIT)
    drift = seen.ankle - _rolling_path(seen.turns, seen.pivots, toe, heel)
    held = ~_creeping(drift, toe | heel, times, _CREEP_LIMIT * size)
    return toe & held, heel & held


def _peeling(heel: Frames, pitch: Float[np.ndarray, " T"], times: np.ndarray) -> Frames:
    """The last frames of each heel contact, if the heel is already rising: it leaves slowly."""
    rising = np.diff(pitch, prepend=np.inf) > _PEEL_SPEED / frame_rate(times)
    peeling = np.zeros_like(heel)
    for first, end in runs(heel):
        if end < len(heel):
            start = max(first + 1, int(np.searchsorted(times, times[end] - _PEEL_SECONDS)))
            peeling[start:end] = np.logical_and.accumulate(rising[start:end][::-1])[::-1]
    return peeling


def _creeping(path: Path, held: Frames, times: np.ndarray, limit: float) -> Frames:
    """The frames to let go of, so that no held stretch strays from its mean by over `limit`."""
    released, rate = np.zeros_like(held), frame_rate(times)
    margin = max(1, round(_RELEASE_SECONDS * rate))
    slow = speeds(path, times) < limit / (4 * _RELEASE_SECONDS)
    waiting = runs(held)
    while waiting:
        first, end = waiting.pop()
        if end <= first:
            continue
        strayed = path[first:end] - path[first:end].mean(0)
        if length(strayed).max() > limit:
            # The sum of the strays peaks where the path passes its mean: in the midst of a step.
            middle = first + int(length(strayed.cumsum(0)).argmax())
            calm = first + np.flatnonzero(slow[first:end])
            start = int(calm[calm < middle - margin].max(initial=first - 1)) + 1
            stop = int(calm[calm > middle + margin].min(initial=end))
            released[start:stop] = True
            waiting += [(first, start), (stop, end)]
    return released


def _held_flat(turns: Turns, flat: Frames, on_floor: Frames, times: np.ndarray) -> Turns:
    """While toe and heel are both down the foot cannot turn, and on the floor it is level."""
    held = turns.copy()
    for first, end in runs(flat):
        mean = mean_rotation(turns[first:end])
        held[first:end] = swing(mean @ Z, Z) @ mean if on_floor[first] else mean
    change = matrix_to_rotvec(held @ inverse(turns))
    return (
        rotvec_to_matrix(ease_gaps(change, flat, times, EASE_SECONDS / 2, COAST_SECONDS / 2))
        @ turns
    )


def _rolled_clear(
    turns: Turns,
    ball_to_heel: Float[np.ndarray, " 3"],
    toe: Frames,
    heel: Frames,
    on_floor: Frames,
    times: np.ndarray,
) -> Turns:
    """Pitches a foot that stands on one end, so that its other end is not under the floor."""
    back = rotate(turns, unit(ball_to_heel))
    pitch = np.arcsin(back[:, 2].clip(-1, 1)) - np.arcsin(unit(ball_to_heel)[2])
    excess = np.where(toe, np.minimum(pitch, 0), np.maximum(pitch, 0)) * on_floor
    change = unit(np.cross(Z, back)) * excess[:, None]
    return rotvec_to_matrix(ease_gaps(change, toe | heel, times, EASE_SECONDS / 2)) @ turns


def _rolling_path(
    turns: Turns, pivots: Float[np.ndarray, "2 3"], toe: Frames, heel: Frames
) -> Path:
    """The ankle's way, up to a shift for each stance, if the foot only rolls over what is down."""
    on_heel = heel[1:] & heel[:-1] & ~(toe[1:] & toe[:-1])
    steps = rotate(turns[:-1] - turns[1:], pivots[on_heel.astype(int)])
    return np.concatenate([np.zeros((1, 3)), steps.cumsum(0)])
