"""Rigid transforms of a take, and similarity transforms of points."""

from dataclasses import replace

import numpy as np

from ..core.annotations import Float
from ..core.rotations import Z, rotvec_to_matrix, swing
from ..take import Take

Vector = Float[np.ndarray, " 3"]
Transform = Float[np.ndarray, "4 4"]


def transformed(take: Take, new_from_old: Transform) -> Take:
    """The same motion and camera in another world frame."""
    rotation, rotations = new_from_old[:3, :3], take.rotations.copy()
    rotations[:, 0] = rotation @ rotations[:, 0]
    root = take.root @ rotation.T + new_from_old[:3, 3]
    camera = take.camera and take.camera.moved(new_from_old)
    return replace(take, rotations=rotations, root=root, camera=camera)


def planar_transform(angle: float, start: Vector, end: Vector) -> Transform:
    """A rotation about Z, and the horizontal translation that then takes `start` over `end`."""
    return _transform(rotvec_to_matrix(angle * Z), start * [1, 1, 0], end * [1, 1, 0])


def floor_from_plane(normal: Vector, point: Vector) -> Transform:
    """The smallest transform that lays the plane through `point` into Z = 0."""
    return _transform(swing(normal, Z), point, point * [1, 1, 0])


def transform_points(
    transform: Transform, points: Float[np.ndarray, "*batch 3"]
) -> Float[np.ndarray, "*batch 3"]:
    return points @ transform[:3, :3].T + transform[:3, 3]


def scale_of(transform: Transform) -> float:
    return float(np.cbrt(abs(np.linalg.det(transform[:3, :3]))))


def similarity(points: Float[np.ndarray, "N 3"], targets: Float[np.ndarray, "N 3"]) -> Transform:
    """The least-squares uniform scale, rotation or reflection, and translation onto `targets`."""
    start, end = points.mean(0), targets.mean(0)
    left, spreads, right = np.linalg.svd((targets - end).T @ (points - start))
    return _transform(left @ right * spreads.sum() / np.square(points - start).sum(), start, end)


def _transform(rotation: Float[np.ndarray, "3 3"], start: Vector, end: Vector) -> Transform:
    return np.vstack([np.column_stack([rotation, end - rotation @ start]), [0, 0, 0, 1]])
