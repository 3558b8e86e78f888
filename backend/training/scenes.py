"""Random renders of our body in motion, on which the detectors are measured."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
import roma
from jaxtyping import Float, UInt8

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points, forward_kinematics
from ..body.mesh import load_mesh, skin, with_relaxed_hands
from ..body.shape import Shape, rest_vertices
from ..core.camera import Camera
from ..core.rotations import swing
from ..models.detector_errors import HIPS
from ..render.rasterise import Light, render
from .motion_bank import MotionBatch
from .renders import random_backdrop, random_outfit
from .synthetic_keypoints import random_cameras

SIDE = 384
VIEW_METRES = 2.5
TUMBLED_FRACTION = 0.3  # of the scenes: the body is rotated freely, so it lies or is inverted
BLURRED_FRACTION = 0.35


class Shot(NamedTuple):
    image: UInt8[np.ndarray, "side side 3"]
    camera: Camera
    keypoints: Float[np.ndarray, "23 3"]
    blur: Float[np.ndarray, " 23"]  # metres that each keypoint moves while the shutter is open


def random_scene(
    motions: MotionBatch, index: int, frames: tuple[int, ...], rng: np.random.Generator
) -> Iterator[Shot]:
    """Some frames of one of the motions, by a camera that follows the hips."""
    root, rotations = motions.root[index].clone(), motions.rotations[index].clone()
    if rng.uniform() < TUMBLED_FRACTION:
        rotations[:, 0] = roma.random_rotmat() @ rotations[:, 0]
    cameras = random_cameras(root[None])
    joints, position = motions.rest_joints[index, 0].numpy(), cameras.position[0].numpy()
    axes = cameras.camera_from_world[0].numpy().T
    shape = Shape(gender=rng.uniform(), weight=rng.uniform(0.2, 0.9), muscle=rng.uniform(0.2, 0.8))
    vertices, outfit = rest_vertices(shape, joints), random_outfit(rng)
    backdrop, triangles = random_backdrop(rng, SIDE), load_mesh().triangles
    light = Light((rng.normal(0, 0.6), rng.uniform(-1.2, 0), -0.7), rng.uniform(0.3, 0.7))
    # In frames. Over 1 it stands for a faster motion, since few clips are fast.
    shutter = rng.uniform(0.5, 3) * (rng.uniform() < BLURRED_FRACTION)
    posed = forward_kinematics(with_relaxed_hands(rotations.numpy()), root.numpy(), joints)
    keypoints = attached_points(*posed, KEYPOINT_JOINTS, keypoint_offsets(joints))
    for frame in frames:
        camera = _look_at(position, axes, keypoints[frame, HIPS].mean(0))
        mesh = skin(vertices, joints, posed[0][frame], posed[1][frame])
        image = render(mesh, triangles, outfit, camera, backdrop, light=light)
        pixels = camera.project(keypoints[frame])
        streaks = shutter * (camera.project(keypoints[frame + 1]) - pixels)
        if shutter:
            image = motion_blurred(image, pixels, streaks)
        yield Shot(image, camera, keypoints[frame], np.hypot(*streaks.T) * VIEW_METRES / SIDE)


def motion_blurred(
    image: UInt8[np.ndarray, "side side 3"],
    points: Float[np.ndarray, "N 2"],
    streaks: Float[np.ndarray, "N 2"],
    samples: int = 9,
) -> UInt8[np.ndarray, "side side 3"]:
    """Each pixel is smeared along the streaks of the points near it."""
    side, cells = len(image), 32
    grid = np.stack(np.meshgrid(*[np.arange(side, dtype=np.float32)] * 2), -1)
    centres = cv2.resize(grid, (cells, cells))
    weights = (np.square(centres[:, :, None] - points).sum(-1) + (side / 40) ** 2) ** -2
    flow = (weights @ streaks / weights.sum(-1, keepdims=True)).astype(np.float32)
    flow, total = cv2.resize(flow, (side, side)), np.zeros(image.shape, np.uint16)
    for time in np.linspace(-0.5, 0.5, samples, dtype=np.float32):
        source = grid + time * flow
        total += cv2.remap(image, source, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # pyright: ignore
    return (total // samples).astype(np.uint8)


def _look_at(position: np.ndarray, axes: np.ndarray, target: np.ndarray) -> Camera:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = swing(axes[:, 2], target - position) @ axes, position
    return Camera((SIDE, SIDE), SIDE * float(np.linalg.norm(target - position)) / VIEW_METRES, pose)
