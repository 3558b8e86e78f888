"""A fitted take and its camera in the world: one of their own, or that of a known camera."""

from dataclasses import replace

import numpy as np

from ..core.camera import Camera, CameraPath
from ..core.resampling import resample
from ..motion.transform import planar_transform, transformed
from ..observations import CameraMotion, Observations
from ..take import Take
from .estimate import as_array
from .variables import GlobalParams

PLAUSIBLE_HEIGHTS = (0.9, 2.2)  # of a person who is measured by a known camera's height


def known_motion(camera: Camera, observations: Observations) -> CameraMotion:
    """For the observations' times and picture, which may be of another size than the camera's."""
    assert observations.keypoints
    path = camera.along(observations.times)
    focal_px = path.focal_px * max(observations.keypoints.image_size) / max(camera.image_size)
    rotations, positions = path.world_from_camera[:, :3, :3], path.world_from_camera[:, :3, 3]
    translates = np.full(len(positions), np.ptp(positions, axis=0).max() > 1e-6)
    return CameraMotion(path.times, rotations, translates, focal_px, places=positions)


def with_camera(
    take: Take, observations: Observations, params: GlobalParams, scale: float, focal_px: float
) -> Take:
    """The take with its camera. `scale` is the real size of the fit's metre.

    Unless the camera's position is known, the take starts over the origin, and Blender's front view
    is the camera's first.
    """
    assert observations.keypoints
    motion = observations.camera or CameraMotion(take.times[:1], np.eye(3)[None], np.zeros(1, bool))
    translation = (
        np.zeros_like(take.root) if params.translation is None else as_array(params.translation)
    )
    positions = scale * (as_array(params.sensor) + translation)
    poses = np.tile(np.eye(4), (len(motion.times), 1, 1))
    poses[:, :3, :3] = as_array(params.world_from_sensor) @ motion.turns
    poses[:, :3, 3] = (
        resample(take.times, positions, motion.times) if motion.places is None else motion.places
    )
    focals = np.full(len(poses), focal_px) if motion.focal_px is None else motion.focal_px
    path = CameraPath(motion.times, poses, focals)
    take = replace(take, camera=Camera.following(observations.keypoints.image_size, path))
    if motion.places is None:
        heading = np.arctan2(poses[0, 1, 0], poses[0, 0, 0])
        return transformed(take, planar_transform(-heading, take.root[0], np.zeros(3)))
    # The feet stay on the floor even if the camera's height gave no plausible size.
    return replace(
        take,
        root=take.root
        + (resample(motion.times, motion.places, take.times) - positions) * [1, 1, 0],
    )
