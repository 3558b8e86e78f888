"""Cameras that shake, pan or follow a take, and what a detector or a render shows through them."""

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np
import torch
from humor_backend.body.mesh import load_mesh, skin
from humor_backend.body.shape import rest_vertices
from humor_backend.body.skeleton import BODY_JOINTS
from humor_backend.core.camera import Camera, CameraPath
from humor_backend.core.filters import gaussian_smooth
from humor_backend.core.rotations import Z, rotvec_to_matrix, unit
from humor_backend.models.detector_errors import DetectorErrors
from humor_backend.models.store import load_network
from humor_backend.models.virtual_camera import DepthSource
from humor_backend.observations import Keypoints, Observations
from humor_backend.render.rasterise import render
from humor_backend.take import Take
from humor_backend.training.renders import random_outfit
from humor_backend.training.synthetic_keypoints import StaticCameras, simulate_detections

IMAGE_SIZE = (640, 480)
TEXELS_A_METRE = 40


def shake(times: np.ndarray, seed: int = 0, degrees: float = 1.0) -> np.ndarray:
    """Hand-held rotations from 0.4 to 6 Hz; `degrees` is their sigma about each axis."""
    rng = np.random.default_rng(seed)
    rates = np.geomspace(0.4, 6, 8)[:, None] * rng.uniform(0.85, 1.15, (8, 3))
    waves = np.sin(2 * np.pi * (times[:, None, None] * rates + rng.random((8, 3)))) / rates
    return rotvec_to_matrix(np.radians(degrees) * waves.sum(1) / np.sqrt((rates**-2).sum(0) / 2))


def following(take: Take, bearing: float, *, travels: bool = True, focal: float = 0.8) -> Take:
    """Under a hand-held camera 4 m away, `bearing` degrees round from behind the person.

    It keeps that distance if it `travels`, and otherwise only pans after the person.
    """
    targets = gaussian_smooth(take.root, 15)
    direction = unit(
        (take.root[np.linalg.norm(take.root - take.root[0], axis=1).argmax()] - take.root[0])
        * [1, 1, 0]
    )
    positions = targets if travels else np.tile(targets.mean(0), (len(targets), 1))
    positions = (
        positions * [1, 1, 0] - 4 * rotvec_to_matrix(np.radians(bearing) * Z) @ direction + 1.45 * Z
    )
    forward = unit(targets * [1, 1, 0] + 0.9 * Z - positions)
    right = unit(np.cross(forward, Z))
    poses = np.tile(np.eye(4), (len(targets), 1, 1))
    poses[:, :3] = np.stack([right, np.cross(forward, right), forward, positions], -1)
    poses[:, :3, :3] = poses[:, :3, :3] @ shake(take.times, degrees=0.5)
    path = CameraPath(take.times, poses, np.full(len(poses), focal * max(IMAGE_SIZE)))
    return replace(take, camera=Camera.following(IMAGE_SIZE, path))


def detected(take: Take, seed: int) -> Observations:
    """Keypoints with the detector's errors, through the take's camera."""
    assert take.camera
    path, error_model = take.camera.along(take.times), load_network(DetectorErrors)
    axes, origins = path.world_from_camera[:, None, :3, :3], path.world_from_camera[:, None, :3, 3]
    positions = (take.joints[:, :BODY_JOINTS] - origins) @ axes[:, 0]
    rotations = axes.mT @ take.world_rotations[:, :BODY_JOINTS]
    body = (
        torch.tensor(part[None]).float() for part in (positions, rotations, take.rest_joints[None])
    )
    torch.manual_seed(seed)
    camera = StaticCameras(torch.eye(3)[None], torch.zeros(1, 3))
    source = torch.tensor([DepthSource.ESTIMATED])
    keypoints = simulate_detections(*body, camera, source, error_model)  # pyright: ignore
    rays, confidence, depths = (part[0].double().numpy() for part in keypoints[:3])
    pixels = path.focal_px[:, None, None] * rays + np.divide(take.camera.image_size, 2)
    estimate_3d = depths[..., None] * [0, 0, 1]
    return Observations(
        take.times, Keypoints(pixels, confidence, take.camera.image_size, estimate_3d)
    )


def pictures(take: Take, *, body: bool = True) -> Iterator[tuple[float, np.ndarray]]:
    """The take in a yard whose floor and walls are blotched."""
    assert take.camera
    colours, rest_mesh = (
        random_outfit(np.random.default_rng(7)),
        rest_vertices(take.shape, take.rest_joints),
    )
    low, high = take.root.min(0) - 7, take.root.max(0) + 7
    low[2], high[2] = 0, 8
    sides = [_side(low, high, axis, far) for axis, far in ((0, 0), (0, 1), (1, 0), (1, 1), (2, 0))]
    for time, joints, world in zip(take.times, take.joints, take.world_rotations, strict=True):
        camera = take.camera.at(time)
        picture = cv2.cvtColor(_yard(camera, sides), cv2.COLOR_GRAY2RGB)
        if body:
            vertices = skin(rest_mesh, take.rest_joints, joints, world)
            picture = render(vertices, load_mesh().triangles, colours, camera, picture)
        yield float(time), picture


def _side(low: np.ndarray, high: np.ndarray, axis: int, far: int) -> tuple[np.ndarray, np.ndarray]:
    """A texture, and the world's steps along its columns and rows beside its corner."""
    along, corner = [other for other in range(3) if other != axis], low.copy()
    corner[axis] = (low, high)[far][axis]
    size = (TEXELS_A_METRE * (high - low)[along]).astype(int)
    blotches = np.random.default_rng(2 * axis + far).integers(130, 215, size[::-1] // 14, np.uint8)
    texture = cv2.resize(blotches, size.tolist(), interpolation=cv2.INTER_NEAREST)
    return texture, np.column_stack([*np.eye(3)[along] / TEXELS_A_METRE, corner])


def _yard(camera: Camera, sides: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    (width, height), focal, pose = camera.image_size, camera.focal_px, camera.world_from_camera
    intrinsics = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
    picture = np.full((height, width), 225, np.uint8)
    for texture, frame in sides:
        homography = intrinsics @ pose[:3, :3].T @ (frame - np.outer(pose[:3, 3], [0, 0, 1]))
        shown = cv2.warpPerspective(texture, homography, (width, height))
        a, b, c = np.linalg.inv(homography)[2]
        ahead = a * np.arange(width) + (b * np.arange(height) + c)[:, None] > 0
        np.copyto(picture, shown, where=ahead & (shown > 100))
    return cv2.GaussianBlur(picture, (0, 0), 0.7)
