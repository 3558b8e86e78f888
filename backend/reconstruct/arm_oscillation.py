"""Fast oscillation of the arms, restored after the networks have smoothed it away."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import median_filter

from ..body.ik import two_bone_ik
from ..body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES, KEYPOINT, PARENTS, SIDES
from ..core.filters import gaussian_smooth, smoothstep
from ..core.low_pass import low_pass
from ..core.rotations import (
    Z,
    dot,
    inverse,
    length,
    perpendicular_part,
    rotate,
    rotvec_to_matrix,
    unit,
)
from ..observations import Keypoints
from ..take import Take

# Gaussian sigmas, in frames: their high-pass cut-offs are about 1 and 2 Hz.
_RESIDUAL_SIGMA, _OSCILLATION_SIGMA = 7.0, 3.0
_MEDIAN_FRAMES = 25  # a detector's outliers fill under half of these
_CUTOFF_HZ = 8  # Hz; no arm waves faster
_LEAST_NOISE = 0.003  # metres
# Multiples of the noise, from where an arm begins to follow its targets to where it fully does.
_OSCILLATION_RANGE, _RESIDUAL_RANGE = (1.8, 2.8), (0.8, 1.4)
_KEYED = [joint for joint in range(BODY_JOINTS) if JOINT_NAMES[joint] in KEYPOINT]
_ARMS = {
    side: [JOINT[f"{side}_{part}"] for part in ("shoulder", "elbow", "wrist")] for side in SIDES
}


class JointTargets(NamedTuple):
    """Where the joints were seen, in the take's world."""

    positions: Float[np.ndarray, "T 22 3"]
    confidence: Float[np.ndarray, "T 22"]


def nearest_on_rays(take: Take, keypoints: Keypoints) -> JointTargets:
    """The points nearest to the joints that the camera shows at the keypoints."""
    assert take.camera
    path, chosen = take.camera.along(take.times), [KEYPOINT[JOINT_NAMES[j]] for j in _KEYED]
    centred = keypoints.pixels[:, chosen] - np.divide(keypoints.image_size, 2)
    rays = np.dstack([centred / path.focal_px[:, None, None], np.ones(centred.shape[:2])])
    rays = unit(rays @ path.world_from_camera[:, :3, :3].mT)
    positions = take.joints[:, :BODY_JOINTS].copy()
    positions[:, _KEYED] -= perpendicular_part(
        positions[:, _KEYED] - path.world_from_camera[:, None, :3, 3], rays
    )
    confidence = np.zeros(positions.shape[:2])
    confidence[:, _KEYED] = keypoints.confidence[:, chosen]
    return JointTargets(positions, confidence)


def with_arm_oscillation(take: Take, seen: JointTargets) -> Take:
    """For one segment. Motion capture has few such motions, so the priors take them for noise.

    Blend the arm toward the keypoints where the residual oscillates above the noise level.
    """
    joints, trusted = take.joints[:, :BODY_JOINTS], smoothstep(seen.confidence, 0.2, 0.5)[..., None]
    gaps = seen.positions - joints
    usual = gaussian_smooth(gaps * trusted, _RESIDUAL_SIGMA) / np.maximum(
        gaussian_smooth(trusted, _RESIDUAL_SIGMA), 1e-9
    )
    residuals = (gaps - usual) * trusted
    errors, counted = _median_length(residuals), trusted.mean((0, 2)) > 0.5
    if not counted.any():
        return take
    noise = np.quantile(errors[:, counted], 0.4, axis=1) + _LEAST_NOISE
    rotations = take.rotations.copy()
    for side, (shoulder, elbow, wrist) in _ARMS.items():
        offset = joints[:, wrist] + residuals[:, wrist] - joints[:, shoulder]
        for _ in range(2):  # once would leave too much of a walk's wide swing
            offset = offset - gaussian_smooth(offset, _OSCILLATION_SIGMA)
        weight = smoothstep(_median_length(offset) / noise, *_OSCILLATION_RANGE)
        weight = gaussian_smooth(
            weight * smoothstep(errors[:, wrist] / noise, *_RESIDUAL_RANGE), 2
        )[:, None]
        if weight.any():
            fast = low_pass(residuals[:, [elbow, wrist]], _CUTOFF_HZ)
            positions = joints[:, [elbow, wrist]] + weight[:, None] * fast
            rotations[:, [shoulder, elbow]] = _reaching(take, side, positions)
    return replace(take, rotations=rotations)


def _median_length(vectors: Float[np.ndarray, "T *rest 3"]) -> Float[np.ndarray, "T *rest"]:
    return median_filter(length(vectors), _MEDIAN_FRAMES, mode="reflect", axes=(0,))


def _reaching(
    take: Take, side: str, positions: Float[np.ndarray, "T 2 3"]
) -> Float[np.ndarray, "T 2 3 3"]:
    """The shoulder's and elbow's rotations with the wrist on its target and the elbow near its."""
    arm = _ARMS[side]
    upper, lower = np.diff(take.joints[:, arm], axis=1).swapaxes(0, 1)
    to_elbow, to_wrist = (positions - take.joints[:, arm[:1]]).swapaxes(0, 1)
    collar, *bones = take.world_rotations[:, [PARENTS[arm[0]], *arm[:2]]].swapaxes(0, 1)
    # The present plane of the arm, or the elbow's own hinge where the arm is straight.
    hinge = unit(np.cross(upper, lower) + 0.005 * bones[0] @ (-Z if side == "left" else Z))
    first, second = two_bone_ik(upper, lower, hinge, to_wrist)
    axis = unit(to_wrist)
    has, wants = perpendicular_part(rotate(first, upper), axis), perpendicular_part(to_elbow, axis)
    # An elbow that lies near the axis says little about the swivel around it.
    swivel = np.arctan2(dot(np.cross(has, wants), axis), dot(has, wants) + 0.03**2)
    rotation = rotvec_to_matrix(axis * swivel)
    chain = np.stack([collar, rotation @ first @ bones[0], rotation @ second @ bones[1]], 1)
    return inverse(chain[:, :-1]) @ chain[:, 1:]
