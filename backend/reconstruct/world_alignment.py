"""A fitted take and its camera in the world: one of their own, or that of a known camera."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..body.ik import Z
from ..core.camera import Camera, CameraPath
from ..core.resampling import resample
from ..core.rotations import rotvec_to_matrix
from ..observations import CameraMotion, Observations
from ..take import Take
from .estimate import as_array
from .variables import Setting

PLAUSIBLE_HEIGHTS = (0.9, 2.2)  # of a person who is measured by a known camera's height


def floor_move(
    angle: float, start: Float[np.ndarray, " 3"], end: Float[np.ndarray, " 3"]
) -> Float[np.ndarray, "4 4"]:
    """A turn about Z, and the shift along the floor that then takes `start` over `end`."""
    move = np.eye(4)
    move[:3, :3] = rotvec_to_matrix(angle * Z)
    move[:2, 3] = (end - move[:3, :3] @ start)[:2]
    return move


def moved(take: Take, move: Float[np.ndarray, "4 4"]) -> Take:
    rotations = take.rotations.copy()
    rotations[:, 0] = move[:3, :3] @ rotations[:, 0]
    root = take.root @ move[:3, :3].T + move[:3, 3]
    return replace(
        take, rotations=rotations, root=root, camera=take.camera and take.camera.moved(move)
    )


def known_motion(camera: Camera, observations: Observations) -> CameraMotion:
    """For the observations' times and picture, which may be of another size than the camera's."""
    assert observations.keypoints
    path = camera.along(observations.times)
    focal_px = path.focal_px * max(observations.keypoints.image_size) / max(camera.image_size)
    turns, places = path.world_from_camera[:, :3, :3], path.world_from_camera[:, :3, 3]
    travels = np.full(len(places), np.ptp(places, axis=0).max() > 1e-6)
    return CameraMotion(path.times, turns, travels, focal_px, places=places)


def staged(
    take: Take, observations: Observations, setting: Setting, scale: float, focal_px: float
) -> Take:
    """The take with its camera. `scale` is the real size of the fit's metre.

    Unless the camera's place is known, the take starts over the origin, and Blender's front view
    is the camera's first.
    """
    assert observations.keypoints
    motion = observations.camera or CameraMotion(take.times[:1], np.eye(3)[None], np.zeros(1, bool))
    travel = np.zeros_like(take.root) if setting.travel is None else as_array(setting.travel)
    places = scale * (as_array(setting.sensor) + travel)
    poses = np.tile(np.eye(4), (len(motion.times), 1, 1))
    poses[:, :3, :3] = as_array(setting.world_from_sensor) @ motion.turns
    poses[:, :3, 3] = (
        resample(take.times, places, motion.times) if motion.places is None else motion.places
    )
    focals = np.full(len(poses), focal_px) if motion.focal_px is None else motion.focal_px
    path = CameraPath(motion.times, poses, focals)
    take = replace(take, camera=Camera.following(observations.keypoints.image_size, path))
    if motion.places is None:
        heading = np.arctan2(poses[0, 1, 0], poses[0, 0, 0])
        return moved(take, floor_move(-heading, take.root[0], np.zeros(3)))
    # The feet stay on the floor even if the camera's height gave no plausible size.
    return replace(
        take,
        root=take.root + (resample(motion.times, motion.places, take.times) - places) * [1, 1, 0],
    )
