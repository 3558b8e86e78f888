"""A planted foot's position and rotation. Lengths suit an adult."""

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
    Trajectory = Float[np.ndarray, "T 3"]
    Rotations = Float[np.ndarray, "T 3 3"]

EASE_SECONDS = 0.5  # a correction is eased over a swing of up to this long
INERTIA_SECONDS = 0.2
_ADULT_LEG = 0.83
_FLICKER_SECONDS = 0.06
_SNAP_HEIGHT = 0.09  # a foot that is planted lower than this is put on the floor
_STEEPEST = 0.5  # the sine of the pitch past which a foot cannot be flat
# How far a pin may hold a foot from where it was: metres, and radians of its rotation.
_SLIDE_LIMIT, _TWIST_LIMIT = 0.15, 0.4
_HEEL_OFF_SECONDS, _HEEL_OFF_SPEED = 0.15, 0.2  # radians a second
_RELEASE_SECONDS = 0.15  # to each side of the moment at which a foot has slid too far


@dataclass(frozen=True, eq=False)
class Footprints:
    toe: Frames
    heel: Frames
    ankle: Trajectory  # `footprints` sets it only for the planted frames
    rotations: Rotations  # in the world, eased through the swings too
    # From the ankle to the ball and the heel in the foot's frame, and their heights on a floor.
    pivots: Float[np.ndarray, "2 3"]
    clearances: Float[np.ndarray, " 2"]

    @property
    def planted(self) -> Frames:
        return self.toe | self.heel

    def sole_heights(self, ankle: Trajectory) -> Float[np.ndarray, "T 2"]:
        return ankle[:, 2:] + self.rotations[:, 2] @ self.pivots.T - self.clearances


def footprints(take: Take, side: str) -> Footprints:
    rest, times, joint = take.rest_joints, take.times, JOINT[f"{side}_ankle"]
    size = float(length(rest[JOINT[f"{side}_hip"]] - rest[joint])) / _ADULT_LEG
    columns = [CONTACT[f"{side}_toe"], CONTACT[f"{side}_heel"]]
    ball = rest[JOINT[f"{side}_foot"]]
    pivots = np.array([ball - rest[joint], contact_offsets(rest)[columns[1]]])
    ankle, rotations = take.joints[:, joint], take.world_rotations[:, joint]
    toe, heel = take.contacts[:, columns].T > 0.5
    raw = Footprints(toe, heel, ankle, rotations, pivots, np.array([ball[2], 0]))
    heights = raw.sole_heights(ankle)

    toe, heel = _consistent_contacts(raw, times, size)
    planted, on_floor = toe | heel, np.zeros_like(toe)
    support = np.where(np.column_stack([toe, heel]), heights, np.inf).min(1)
    for first, end in runs(planted):
        on_floor[first:end] = support[first:end].mean() < _SNAP_HEIGHT * size

    rotations = _held_flat(rotations, toe & heel, on_floor, times)
    rotations = _rolled_clear(rotations, pivots[1] - pivots[0], toe, heel, on_floor, times)
    pinned = _rolling_trajectory(rotations, pivots, toe, heel)
    for first, end in runs(planted):
        pinned[first:end] += (ankle[first:end] - pinned[first:end]).mean(0)
    prints = Footprints(toe, heel, pinned, rotations, pivots, raw.clearances)
    pinned[on_floor, 2] -= prints.sole_heights(pinned)[on_floor].min(1)
    return prints


def _consistent_contacts(raw: Footprints, times: np.ndarray, size: float) -> tuple[Frames, Frames]:
    """When the toe and the heel are planted, without the frames that the motion contradicts."""
    shortest = _FLICKER_SECONDS * frame_rate(times)
    toe, heel = (debounced(down, shortest) for down in (raw.toe, raw.heel))
    heights = raw.sole_heights(raw.ankle)
    pitch = (heights[:, 1] - heights[:, 0]) / length(raw.pivots[1] - raw.pivots[0])
    heel &= pitch < _STEEPEST
    toe &= ~heel | (pitch > -_STEEPEST)
    heel &= ~(toe & _heel_off(heel, pitch, times))
    # A flat foot that twists far pivots on its ball.
    heel &= ~_sliding(raw.rotations[:, :, 1], toe & heel, times, _TWIST_LIMIT)
    drift = raw.ankle - _rolling_trajectory(raw.rotations, raw.pivots, toe, heel)
    held = ~_sliding(drift, toe | heel, times, _SLIDE_LIMIT * size)
    return toe & held, heel & held


def _heel_off(heel: Frames, pitch: Float[np.ndarray, " T"], times: np.ndarray) -> Frames:
    """The last frames of each heel contact, if the heel is already rising: it leaves slowly."""
    rising = np.diff(pitch, prepend=np.inf) > _HEEL_OFF_SPEED / frame_rate(times)
    heel_off = np.zeros_like(heel)
    for first, end in runs(heel):
        if end < len(heel):
            start = max(first + 1, int(np.searchsorted(times, times[end] - _HEEL_OFF_SECONDS)))
            heel_off[start:end] = np.logical_and.accumulate(rising[start:end][::-1])[::-1]
    return heel_off


def _sliding(trajectory: Trajectory, held: Frames, times: np.ndarray, limit: float) -> Frames:
    """The frames to let go of, so that no held run deviates from its mean by over `limit`."""
    released, rate = np.zeros_like(held), frame_rate(times)
    margin = max(1, round(_RELEASE_SECONDS * rate))
    slow = speeds(trajectory, times) < limit / (4 * _RELEASE_SECONDS)
    pending = runs(held)
    while pending:
        first, end = pending.pop()
        if end <= first:
            continue
        deviation = trajectory[first:end] - trajectory[first:end].mean(0)
        if length(deviation).max() > limit:
            # The cumulative deviation peaks where the trajectory passes its mean: in mid-step.
            middle = first + int(length(deviation.cumsum(0)).argmax())
            slow_frames = first + np.flatnonzero(slow[first:end])
            start = int(slow_frames[slow_frames < middle - margin].max(initial=first - 1)) + 1
            stop = int(slow_frames[slow_frames > middle + margin].min(initial=end))
            released[start:stop] = True
            pending += [(first, start), (stop, end)]
    return released


def _held_flat(
    rotations: Rotations, flat: Frames, on_floor: Frames, times: np.ndarray
) -> Rotations:
    """While toe and heel are both down the foot cannot rotate, and on the floor it is level."""
    held = rotations.copy()
    for first, end in runs(flat):
        mean = mean_rotation(rotations[first:end])
        held[first:end] = swing(mean @ Z, Z) @ mean if on_floor[first] else mean
    change = matrix_to_rotvec(held @ inverse(rotations))
    return (
        rotvec_to_matrix(ease_gaps(change, flat, times, EASE_SECONDS / 2, INERTIA_SECONDS / 2))
        @ rotations
    )


def _rolled_clear(
    rotations: Rotations,
    ball_to_heel: Float[np.ndarray, " 3"],
    toe: Frames,
    heel: Frames,
    on_floor: Frames,
    times: np.ndarray,
) -> Rotations:
    """Pitches a foot that stands on one end, so that its other end is not under the floor."""
    back = rotate(rotations, unit(ball_to_heel))
    pitch = np.arcsin(back[:, 2].clip(-1, 1)) - np.arcsin(unit(ball_to_heel)[2])
    excess = np.where(toe, np.minimum(pitch, 0), np.maximum(pitch, 0)) * on_floor
    change = unit(np.cross(Z, back)) * excess[:, None]
    return rotvec_to_matrix(ease_gaps(change, toe | heel, times, EASE_SECONDS / 2)) @ rotations


def _rolling_trajectory(
    rotations: Rotations, pivots: Float[np.ndarray, "2 3"], toe: Frames, heel: Frames
) -> Trajectory:
    """The ankle's trajectory, up to an offset for each stance, if the foot only rolls."""
    on_heel = heel[1:] & heel[:-1] & ~(toe[1:] & toe[:-1])
    steps = rotate(rotations[:-1] - rotations[1:], pivots[on_heel.astype(int)])
    return np.concatenate([np.zeros((1, 3)), steps.cumsum(0)])
