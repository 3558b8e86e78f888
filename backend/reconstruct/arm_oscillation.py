"""Quick, repeated motion of the arms, put back after the networks have smoothed it away."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import median_filter

from ..body.ik import Z, across, dot, inverse, length, two_bone_ik
from ..body.kinematics import rotate
from ..body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES, KEYPOINT, PARENTS, SIDES
from ..core.filters import blur, smoothstep
from ..core.low_pass import calmed
from ..core.rotations import rotvec_to_matrix, unit
from ..observations import Keypoints
from ..take import Take

# Blurs, in frames: what they leave out is quicker than about 1 and 2 cycles a second.
_QUICK, _WAVING = 7.0, 3.0
_LASTING_FRAMES = 25  # a detector's slip fills under half of these
_FASTEST = 8  # cycles a second; no arm waves faster
_LEAST_NOISE = 0.003  # metres
# Multiples of the noise, from where an arm begins to follow its sightings to where it fully does.
_SHAKES, _MISSES = (1.8, 2.8), (0.8, 1.4)
_KEYED = [joint for joint in range(BODY_JOINTS) if JOINT_NAMES[joint] in KEYPOINT]
_ARMS = {
    side: [JOINT[f"{side}_{part}"] for part in ("shoulder", "elbow", "wrist")] for side in SIDES
}


class Sightings(NamedTuple):
    """Where the joints were seen, in the take's world."""

    places: Float[np.ndarray, "T 22 3"]
    confidence: Float[np.ndarray, "T 22"]


def on_their_rays(take: Take, keypoints: Keypoints) -> Sightings:
    """The points nearest to the joints that the camera shows at the keypoints."""
    assert take.camera
    path, chosen = take.camera.along(take.times), [KEYPOINT[JOINT_NAMES[j]] for j in _KEYED]
    centred = keypoints.pixels[:, chosen] - np.divide(keypoints.image_size, 2)
    rays = np.dstack([centred / path.focal_px[:, None, None], np.ones(centred.shape[:2])])
    rays = unit(rays @ path.world_from_camera[:, :3, :3].mT)
    places = take.joints[:, :BODY_JOINTS].copy()
    places[:, _KEYED] -= across(places[:, _KEYED] - path.world_from_camera[:, None, :3, 3], rays)
    confidence = np.zeros(places.shape[:2])
    confidence[:, _KEYED] = keypoints.confidence[:, chosen]
    return Sightings(places, confidence)


def with_waves(take: Take, seen: Sightings) -> Take:
    """For one visit. Motion capture has few such motions, so the priors take them for noise.

    An arm follows its sightings where they shake, and lastingly miss it, by more than the noise.
    """
    joints, sure = take.joints[:, :BODY_JOINTS], smoothstep(seen.confidence, 0.2, 0.5)[..., None]
    gaps = seen.places - joints
    usual = blur(gaps * sure, _QUICK) / np.maximum(blur(sure, _QUICK), 1e-9)
    missed = (gaps - usual) * sure
    misses, counted = _lasting(missed), sure.mean((0, 2)) > 0.5
    if not counted.any():
        return take
    noise = np.quantile(misses[:, counted], 0.4, axis=1) + _LEAST_NOISE
    rotations = take.rotations.copy()
    for side, (shoulder, elbow, wrist) in _ARMS.items():
        way = joints[:, wrist] + missed[:, wrist] - joints[:, shoulder]
        for _ in range(2):  # once would leave too much of a walk's wide swing
            way = way - blur(way, _WAVING)
        share = smoothstep(_lasting(way) / noise, *_SHAKES)
        share = blur(share * smoothstep(misses[:, wrist] / noise, *_MISSES), 2)[:, None]
        if share.any():
            quick = calmed(missed[:, [elbow, wrist]], _FASTEST)
            places = joints[:, [elbow, wrist]] + share[:, None] * quick
            rotations[:, [shoulder, elbow]] = _reaching(take, side, places)
    return replace(take, rotations=rotations)


def _lasting(vectors: Float[np.ndarray, "T *rest 3"]) -> Float[np.ndarray, "T *rest"]:
    return median_filter(length(vectors), _LASTING_FRAMES, mode="reflect", axes=(0,))


def _reaching(
    take: Take, side: str, places: Float[np.ndarray, "T 2 3"]
) -> Float[np.ndarray, "T 2 3 3"]:
    """The shoulder's and elbow's rotations with the wrist at its place and the elbow near its."""
    arm = _ARMS[side]
    upper, lower = np.diff(take.joints[:, arm], axis=1).swapaxes(0, 1)
    to_elbow, to_wrist = (places - take.joints[:, arm[:1]]).swapaxes(0, 1)
    collar, *bones = take.world_rotations[:, [PARENTS[arm[0]], *arm[:2]]].swapaxes(0, 1)
    # The present plane of the arm, or the elbow's own hinge where the arm is straight.
    hinge = unit(np.cross(upper, lower) + 0.005 * bones[0] @ (-Z if side == "left" else Z))
    first, second = two_bone_ik(upper, lower, hinge, to_wrist)
    axis = unit(to_wrist)
    has, wants = across(rotate(first, upper), axis), across(to_elbow, axis)
    # An elbow that lies near the axis says little about the turn around it.
    swivel = np.arctan2(dot(np.cross(has, wants), axis), dot(has, wants) + 0.03**2)
    turn = rotvec_to_matrix(axis * swivel)
    chain = np.stack([collar, turn @ first @ bones[0], turn @ second @ bones[1]], 1)
    return inverse(chain[:, :-1]) @ chain[:, 1:]
