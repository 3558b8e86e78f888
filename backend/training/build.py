"""Correcting what a capture gets wrong about a performer's build, and would teach the networks.

Joint centres that are placed from skin markers leave a standing knee bent by 15 to 35 degrees, and
a skeleton that clips were retargeted to has its own proportions. This is for training alone: in a
user's file, bent knees may be what the animator wants.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..body.ik import two_bone_ik
from ..body.proportions import SEGMENTS, stretched_joints
from ..body.shape import Shape, rest_joints, standing_height
from ..body.skeleton import JOINT
from ..core.filters import gaussian_smooth
from ..core.rotations import Z, inverse, length, unit
from ..rigging.calibration import shape_of_height
from ..rigging.limbs import LEGS
from ..take import Take

RestJoints = Float[np.ndarray, "52 3"]

SHIN_TO_THIGH = 1.06  # the median of the captured skeletons
_LEGS = [[JOINT[name] for name in (leg.upper, leg.middle, leg.end)] for leg in LEGS]
_HIPS, _KNEES, _ANKLES = map(list, zip(*_LEGS, strict=True))
_STRAIGHT_FRACTION = 0.15  # of the frames in which a leg points down
_MAX_STRAIGHT_BEND = np.radians(35)
_SNAPPED = np.radians(2)  # where a capture's IK ran out of reach, which tells nothing
_SOFTNESS = 0.004  # metres of reach over which a knee eases into straight, so that it cannot pop
_NARROWEST_SHOULDERS = 0.33  # in leg lengths


def is_retargeted(take: Take) -> bool:
    """Whether the skeleton is a stock figure's, with shoulders narrower than any person's."""
    return _shoulder_width(take.rest_joints) < _NARROWEST_SHOULDERS


def with_corrected_build(takes: list[Take]) -> list[Take]:
    """One performer's takes. Where they stand tallest, their knees come out straight."""
    skeletons = [take.rest_joints.tobytes() for take in takes]
    bends = [_bends_under_body(take) for take in takes]
    pooled = {
        skeleton: np.concatenate(
            [b for s, b in zip(skeletons, bends, strict=True) if s == skeleton]
        )
        for skeleton in set(skeletons)
    }
    corrected = []
    for take, skeleton, own in zip(takes, skeletons, bends, strict=True):
        # Markers move between sessions, so a clip may show a straighter knee than the rest do.
        seen = [np.quantile(b, _STRAIGHT_FRACTION) for b in (own, pooled[skeleton]) if len(b)]
        straight = min(*seen, _MAX_STRAIGHT_BEND) if seen else 0.0
        corrected.append(_straightened(take, float(straight)))
    return corrected


def knee_bends(take: Take) -> Float[np.ndarray, "T 2"]:
    return np.arccos(take.rotations[:, _KNEES, 2, 2].clip(-1, 1))


def _bends_under_body(take: Take) -> Float[np.ndarray, " N"]:
    bends, thighs = knee_bends(take), take.rotations[:, :1] @ take.rotations[:, _HIPS]
    return bends[(thighs[..., 2, 2] > 0.8) & (bends > _SNAPPED)]


def _leg_bones(rest: RestJoints) -> Float[np.ndarray, " 2"]:
    return length(np.diff(rest[_LEGS[0]], axis=0))


def _shoulder_width(rest: RestJoints) -> float:
    return float(2 * rest[JOINT["left_shoulder"], 0] / _leg_bones(rest).sum())


def _straightened(take: Take, straight: float) -> Take:
    """With legs that are about as long as the take's reach at the bend `straight`."""
    thigh, shin = _leg_bones(take.rest_joints)
    reach = np.sqrt(thigh**2 + shin**2 + 2 * thigh * shin * np.cos(straight))
    # Legs that were straight already are left nearly as they are.
    softness = float(np.clip(thigh + shin - reach, 1e-4, _SOFTNESS))
    return _on_skeleton(take, _skeleton(take, reach - 1.5 * softness), softness)


def _skeleton(take: Take, leg_length: float) -> RestJoints:
    thigh, shin = _leg_bones(take.rest_joints)
    new_thigh = leg_length / (1 + SHIN_TO_THIGH)
    scales = {"thigh": new_thigh / thigh, "shin": SHIN_TO_THIGH * new_thigh / shin}
    if is_retargeted(take):
        usual = _shoulder_width(rest_joints(Shape()))
        scales["shoulder_width"] = usual / _shoulder_width(take.rest_joints)
    return stretched_joints(take.rest_joints, np.log([scales.get(name, 1) for name in SEGMENTS]))


def _on_skeleton(take: Take, rest: RestJoints, softness: float) -> Take:
    """Soft IK keeps the hips and feet where they are, to within millimetres."""
    legs = replace(take, rotations=take.rotations[:, : max(_ANKLES) + 1])
    thighs, shins, feet = (legs.world_rotations[:, joints] for joints in (_HIPS, _KNEES, _ANKLES))
    span, (thigh, shin) = legs.joints[:, _ANKLES] - legs.joints[:, _HIPS], _leg_bones(rest)
    slack = softness * np.logaddexp(0, (thigh + shin - length(span)) / softness)
    target = unit(span) * (thigh + shin - slack)[..., None]
    upper, lower = two_bone_ik(
        -thigh * thighs[..., 2], -shin * shins[..., 2], thighs[..., 0], target
    )
    thighs, shins, rotations = upper @ thighs, lower @ shins, take.rotations.copy()
    rotations[:, _HIPS] = inverse(rotations[:, :1]) @ thighs
    rotations[:, _KNEES] = inverse(thighs) @ shins
    rotations[:, _ANKLES] = inverse(shins) @ feet
    # The pelvis sinks by what the planted legs fall short.
    planted = np.maximum(take.contacts[:, :2], take.contacts[:, 2:4]) + 0.01
    drop = gaussian_smooth(np.average((target - span)[..., 2], 1, planted), 2)
    return replace(
        take,
        rotations=rotations,
        root=take.root - drop[:, None] * Z,
        rest_joints=rest,
        shape=shape_of_height(standing_height(take.shape, rest)),
    )
