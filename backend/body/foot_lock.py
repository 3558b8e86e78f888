"""The project's one foot lock."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .easing import blur, envelope, frame_rate, smoothstep, spread
from .footprints import COAST_SECONDS, EASE_SECONDS, Footprints, footprints
from .ik import X, Z, dot, inverse, length, two_bone_ik
from .kinematics import rotate
from .rotations import rotvec_to_matrix, unit
from .skeleton import JOINT, SIDES

if TYPE_CHECKING:
    from jaxtyping import Float

    from ..take import Take

    Path = Float[np.ndarray, "T 3"]

# The pelvis follows the planted feet's corrections, blurred this much; the legs take the rest.
_FOLLOW_SECONDS = 0.2
_RISE_SECONDS = 0.07
_FOLLOW_GAP_SECONDS = 2.0
_YIELD_SECONDS = 0.07  # the blur of giving way to the floor or to a leg's reach
_NEAR_SECONDS = 0.15
# A knee snaps as it straightens, so a leg may use only this share of the length that it has left.
_SPARE_REACH = 0.6
_STIFF = 0.02


@dataclass(frozen=True, eq=False)
class _Leg:
    """A leg as the take has it, except that a knee that was bent backwards is straight."""

    side: str
    hip: Path
    thigh: Float[np.ndarray, "T 3 3"]
    shin: Float[np.ndarray, "T 3 3"]
    upper: Path
    lower: Path
    full_length: Float[np.ndarray, " T"]

    @property
    def span(self) -> Float[np.ndarray, " T"]:
        return length(self.upper + self.lower)

    @property
    def reach(self) -> Float[np.ndarray, " T"]:
        return self.span + _SPARE_REACH * (self.full_length - self.span)


def lock_feet(take: Take) -> Take:
    """The take with its planted balls and heels pinned, and no foot under the floor.

    Only the legs and the pelvis's place change. docs/body.md describes the method.
    """
    times, sigma = take.times, _YIELD_SECONDS * frame_rate(take.times)
    legs = [_leg(take, side) for side in SIDES]
    feet = [footprints(take, side) for side in SIDES]
    shift = _pelvis_shift(legs, feet, times)
    ankles, nearness = [], []
    for leg, foot in zip(legs, feet, strict=True):
        carried = leg.hip + leg.upper + leg.lower + shift
        ankle = carried + spread(
            foot.ankle - carried, foot.planted, times, EASE_SECONDS, COAST_SECONDS
        )
        near = spread(np.ones((len(times), 1)), foot.planted, times, _NEAR_SECONDS)[:, 0]
        ankles.append(ankle + _yielding(-foot.sole_heights(ankle).min(1), near, sigma) * Z)
        nearness.append(near)

    # The pelvis gives way to a planted foot that is out of reach; a swinging foot gives way itself.
    for leg, ankle, near in 2 * list(zip(legs, ankles, nearness, strict=True)):
        line = ankle - leg.hip - shift
        excess = np.maximum(length(line) - leg.reach, 0)
        shift = shift + unit(line) * envelope(excess * near, sigma)[:, None]
    rotations, ground = take.rotations.copy(), np.zeros((len(times), 2))
    for index, (leg, foot, ankle, near) in enumerate(
        zip(legs, feet, ankles, nearness, strict=True)
    ):
        line = ankle - leg.hip - shift
        line -= unit(line) * _yielding(length(line) - leg.reach, near, sigma)
        thigh, shin = two_bone_ik(leg.upper, leg.lower, leg.thigh @ X, line)
        chain = [take.rotations[:, 0], thigh @ leg.thigh, shin @ leg.shin, foot.turns]
        for joint, parent, own in zip(_leg_joints(leg.side), chain, chain[1:], strict=False):
            rotations[:, joint] = inverse(parent) @ own
        if foot.planted.any():
            levels = foot.sole_heights(foot.ankle)[foot.planted].min(1)
            ground[:, index] = np.interp(times, times[foot.planted], levels)
    return bend_toes(replace(take, rotations=rotations, root=take.root + shift), ground)


def bend_toes(take: Take, ground: Float[np.ndarray, "T 2"] | None = None) -> Take:
    """Toes that lie on the ground while the heel is up, and are straight otherwise.

    `ground` is its height under each foot, if it is not the floor.
    """
    rotations = take.rotations.copy()
    for side, level in zip(SIDES, (0, 0) if ground is None else ground.T, strict=True):
        ankle, ball = JOINT[f"{side}_ankle"], JOINT[f"{side}_foot"]
        foot = take.world_rotations[:, ankle]
        pitch = np.arctan2(foot[:, 2, 1], foot[:, 2, 2])
        height = np.maximum(take.joints[:, ball, 2] - take.rest_joints[ball, 2] - level, 0)
        bend = np.clip(pitch - np.arcsin(np.minimum(height / 0.07, 1)), 0, 1.1)
        bend *= smoothstep(pitch, 2.1, 1.6) * smoothstep(np.abs(foot[:, 2, 0]), 0.9, 0.6)
        rotations[:, ball] = rotvec_to_matrix(-bend[:, None] * [1, 0, 0])
    return replace(take, rotations=rotations)


def _leg_joints(side: str) -> list[int]:
    return [JOINT[f"{side}_{part}"] for part in ("hip", "knee", "ankle")]


def _leg(take: Take, side: str) -> _Leg:
    joints = _leg_joints(side)
    hip, knee, ankle = (take.joints[:, joint] for joint in joints)
    thigh, shin = (take.world_rotations[:, joint] for joint in joints[:2])
    upper, lower, hinge = knee - hip, ankle - knee, thigh @ X
    far = unit(ankle - hip) * (length(upper) + length(lower))[:, None]
    straight = two_bone_ik(upper, lower, hinge, far)
    full_length = length(rotate(straight[0], upper) + rotate(straight[1], lower))
    backwards = dot(np.cross(upper, lower), hinge)[..., None] < 0
    first, second = (np.where(backwards, turn, np.eye(3)) for turn in straight)
    upper, lower = rotate(first, upper), rotate(second, lower)
    return _Leg(side, hip, first @ thigh, second @ shin, upper, lower, full_length)


def _pelvis_shift(legs: list[_Leg], feet: list[Footprints], times: np.ndarray) -> Path:
    """What the planted feet's corrections have in common is the root's error, not the legs'."""
    rate = frame_rate(times)
    planted = np.array([foot.planted for foot in feet])
    pairs = list(zip(legs, feet, strict=True))
    moves = np.array([foot.ankle - leg.hip - leg.upper - leg.lower for leg, foot in pairs])

    def followed(moves: np.ndarray, weights: np.ndarray, seconds: float) -> np.ndarray:
        mean = (moves * weights[..., None]).sum(0) / np.maximum(weights.sum(0), 1e-9)[:, None]
        return blur(spread(mean, planted.any(0), times, _FOLLOW_GAP_SECONDS), seconds * rate)

    shift = followed(moves, planted, _FOLLOW_SECONDS)
    # The straighter a leg, the more its knee turns for a change of length: the pelvis spares it.
    lines = np.array([foot.ankle - leg.hip - shift for leg, foot in pairs])
    stretch = length(lines) - [leg.span for leg in legs]
    stiffness = [1 / (_STIFF + 1 - leg.span / leg.full_length) for leg in legs]
    rise = stretch[..., None] * unit(lines) * Z
    return shift + followed(rise, planted * np.array(stiffness), _RISE_SECONDS)


def _yielding(
    need: Float[np.ndarray, " T"], nearness: Float[np.ndarray, " T"], sigma: float
) -> Float[np.ndarray, "T 1"]:
    """At least `need` where that is positive, eased, and no more than that in a planted foot."""
    need = np.maximum(need, 0)
    return (need + (envelope(need, sigma) - need) * (1 - nearness))[:, None]
