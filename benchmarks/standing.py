"""Somebody who stands in one place, still or waving, made of formulas."""

from dataclasses import replace

import numpy as np
from humor_backend.body.mesh import with_relaxed_hands
from humor_backend.body.shape import Shape, rest_joints
from humor_backend.body.skeleton import BODY_JOINTS, JOINT, KEYPOINT
from humor_backend.core.camera import Camera
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import Y, Z, rotvec_to_matrix
from humor_backend.observations import Observations
from humor_backend.take import Take

WAVE_RADIANS = 0.45


def standing(seconds: float, waves_a_second: float = 0) -> Take:
    """Three metres from a level camera and rotated a little. The right forearm waves."""
    times = np.arange(round(seconds * RATE)) / RATE
    rotvecs = np.zeros((len(times), BODY_JOINTS, 3))
    rotvecs[:, 0] = 0.3 * Z
    for side, outward in (("left", 1), ("right", -1)):
        rotvecs[:, JOINT[f"{side}_shoulder"]] = 1.35 * outward * Y
        rotvecs[:, JOINT[f"{side}_elbow"]] = -0.3 * outward * Z
    if waves_a_second:
        bend = 1.6 + WAVE_RADIANS * np.sin(2 * np.pi * waves_a_second * times)
        rotvecs[:, JOINT["right_shoulder"]] = [-1.4, -0.25, 0]
        rotvecs[:, JOINT["right_elbow"]] = bend[:, None] * Z
    rest = rest_joints(Shape())
    pose = np.array([[1.0, 0, 0, 0], [0, 0, 1, -3], [0, -1, 0, 1.1], [0, 0, 0, 1]])
    return Take(
        times=times,
        rotations=with_relaxed_hands(rotvec_to_matrix(rotvecs)),
        root=np.tile(rest[0], (len(times), 1)),
        contacts=np.tile([1.0] * 4 + [0] * 4, (len(times), 1)),
        rest_joints=rest,
        shape=Shape(),
        camera=Camera((1280, 960), 1024.0, pose),
    )


def from_the_waist_up(observations: Observations) -> Observations:
    assert observations.keypoints
    confidence = observations.keypoints.confidence.copy()
    confidence[:, KEYPOINT["left_knee"] :] = 0
    return replace(observations, keypoints=replace(observations.keypoints, confidence=confidence))


def drift(take: Take) -> float:
    """How far the pelvis gets from where it starts, along the floor."""
    return float(np.linalg.norm((take.root - take.root[0])[:, :2], axis=1).max())


def leg_speed(take: Take) -> float:
    """Of knees and ankles, in metres a second."""
    legs = [JOINT[f"{side}_{part}"] for side in ("left", "right") for part in ("knee", "ankle")]
    return RATE * float(np.linalg.norm(np.diff(take.joints[:, legs], axis=0), axis=-1).mean())


def wave_amplitude(take: Take, waves_a_second: float) -> float:
    """The right wrist's at that rate, across the picture."""
    assert take.camera
    wrist = take.camera.to_camera(take.joints[:, JOINT["right_wrist"]])[:, :2]
    phases = np.exp(2j * np.pi * waves_a_second * take.times)
    return float(np.linalg.norm(2 * phases @ (wrist - wrist.mean(0)) / len(wrist)))
