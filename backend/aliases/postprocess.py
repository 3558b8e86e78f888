"""Released functions that patched a take after the fit, which now has costs for the same ends."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from ..body.ik import two_bone_ik
from ..body.skeleton import BODY_JOINTS, JOINT_NAMES, KEYPOINT, PARENTS
from ..core.low_pass import low_pass
from ..core.rotations import (
    X,
    Z,
    continuous,
    dot,
    inverse,
    matrix_to_quaternion,
    mean_rotation,
    perpendicular_part,
    quaternion_to_matrix,
    rotate,
    rotvec_to_matrix,
    scale_rotation,
    unit,
)
from ..observations import Keypoints, Observations
from ..reconstruct.oscillation import ARMS, JointTargets, arm_oscillation
from ..reconstruct.rests import LEGS, find_rests
from ..reconstruct.segments import feet_seen
from ..take import Take, concatenated

_KEYED = [joint for joint in range(BODY_JOINTS) if JOINT_NAMES[joint] in KEYPOINT]
CUTOFF_HZ = 6


def postprocess_keypoint_fit(take: Take, observations: Observations) -> Take:
    """The observations have the take's frames, and the take has its camera."""
    assert observations.keypoints
    seen = feet_seen(observations)
    take = concatenated(
        [with_stationary_legs(_low_passed(take.select(part)), seen[part]) for part in take.segments]
    )
    return _oscillating(take, nearest_on_rays(take, observations.keypoints))


def postprocess_marker_fit(
    take: Take, positions: Float[np.ndarray, "T 33 3"], confidence: Float[np.ndarray, "T 33"]
) -> Take:
    """The markers' positions are in the take's world."""
    return _oscillating(take, JointTargets(positions[:, :BODY_JOINTS], confidence[:, :BODY_JOINTS]))


def _oscillating(take: Take, seen: JointTargets) -> Take:
    return concatenated(
        [
            with_arm_oscillation(
                take.select(part), JointTargets(seen.positions[part], seen.confidence[part])
            )
            for part in take.segments
        ]
    )


def _low_passed(take: Take) -> Take:
    quaternions = low_pass(continuous(matrix_to_quaternion(take.rotations)), CUTOFF_HZ)
    root = low_pass(take.root, CUTOFF_HZ)
    return replace(take, root=root, rotations=quaternion_to_matrix(quaternions))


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
    rotations = take.rotations.copy()
    for side, _, positions in arm_oscillation(take.joints[:, :BODY_JOINTS], seen):
        rotations[:, ARMS[side][:2]] = _reaching(take, side, positions)
    return replace(take, rotations=rotations)


def with_stationary_legs(take: Take, feet_seen: Bool[np.ndarray, " T"]) -> Take:
    assert take.camera
    cameras = take.camera.along(take.times).world_from_camera[:, :3, 3]
    rotations, root, contacts = take.rotations.copy(), take.root.copy(), take.contacts.copy()
    for frames, weights, sway, hidden in find_rests(take.joints, take.contacts, feet_seen, cameras):
        part = take.select(frames)
        root[frames] += weights * (part.root.mean(0) + sway - part.root)
        for leg in LEGS:
            own = part.rotations[:, leg]
            change = _planted_leg(part, leg, root[frames]) @ inverse(own)
            rotations[frames, leg] = scale_rotation(change, weights) @ own
        contacts[frames, :4] = np.maximum(contacts[frames, :4], weights * hidden)
    return replace(take, rotations=rotations, root=root, contacts=contacts)


def _planted_leg(
    take: Take, leg: list[int], root: Float[np.ndarray, "T 3"]
) -> Float[np.ndarray, "T 3 3 3"]:
    """The leg's rotations in its mean pose, bent so that the foot keeps its mean position."""
    thigh, shin, foot = (mean_rotation(take.world_rotations[:, joint]) for joint in leg)
    upper, lower = rotate(np.array([thigh, shin]), np.diff(take.rest_joints[leg], axis=0))
    hips = take.joints[:, leg[0]] + root - take.root
    first, second = two_bone_ik(upper, lower, thigh @ X, take.joints[:, leg[2]].mean(0) - hips)
    chain = [take.rotations[:, 0], first @ thigh, second @ shin, np.broadcast_to(foot, first.shape)]
    world = np.stack(chain, 1)
    return inverse(world[:, :-1]) @ world[:, 1:]


def _reaching(
    take: Take, side: str, positions: Float[np.ndarray, "T 2 3"]
) -> Float[np.ndarray, "T 2 3 3"]:
    """The shoulder's and elbow's rotations with the wrist on its target and the elbow near its."""
    arm = ARMS[side]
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
