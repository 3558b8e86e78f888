"""The sample's walk, as cameras and trackers without errors would report it."""

from functools import cache

import numpy as np
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.kinematics import attached_points
from humor_backend.observations import Keypoints, Markers, Observations
from make_sample import walk

true_walk = cache(walk)


def filmed_walk(seconds=2.0, noise=1.0, hide=None):
    return seen_through_its_camera(true_walk(seconds), noise, hide)


def seen_through_its_camera(take, noise=1.0, hide=None):
    """`hide` indexes the frames and keypoints that are missing."""
    offsets = keypoint_offsets(take.rest_joints)
    points = attached_points(take.joints, take.world_rotations, KEYPOINT_JOINTS, offsets)
    pixels = np.array(
        [take.camera.at(t).project(p) for t, p in zip(take.times, points, strict=True)]
    )
    pixels += np.random.default_rng(0).normal(0, noise, pixels.shape)
    confidence = np.full(pixels.shape[:2], 0.9)
    if hide is not None:
        confidence[hide] = 0
    return Observations(take.times, Keypoints(pixels, confidence, take.camera.image_size))


def tracked_walk(seconds=2.0, noise=0.0, hidden_below=-1.0, floor=(0.0, 0, 1, 0)):
    take = true_walk(seconds)
    positions, confidence = np.zeros((len(take.times), 33, 3)), np.zeros((len(take.times), 33))
    positions[:, :22] = take.joints[:, :22]
    confidence[:, :22] = positions[:, :22, 2] > hidden_below
    positions += np.random.default_rng(0).normal(0, noise, positions.shape)
    floor = None if floor is None else np.array(floor)
    return Observations(take.times, markers=Markers(positions, confidence), floor=floor)


def joint_error(take, truth):
    return np.linalg.norm(take.joints - truth.joints, axis=-1)[:, :22].mean()


def error_in_view(take, truth):
    """Of the joints from the pelvis, each take as its own camera sees it."""
    estimated, true = (each.camera.to_camera(each.joints[:, :22]) for each in (take, truth))
    return np.linalg.norm(estimated - estimated[:, :1] - true + true[:, :1], axis=-1).mean()


def largest_jerk(take):
    """The largest change of a body joint's step, in metres, for each frame."""
    return np.linalg.norm(np.diff(take.joints[:, :22], 2, axis=0), axis=-1).max(1)
