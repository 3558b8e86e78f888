"""Vectors and rotations in plain numpy, since Blender's Python has neither scipy nor roma."""

from typing import Any, TypeVar

import numpy as np

from .annotations import Float

Vectors = Float[np.ndarray, "*#batch 3"]
Rotations = Float[np.ndarray, "*#batch 3 3"]

Array = TypeVar("Array", bound=Any)  # of numpy or of torch
X, Y, Z = np.eye(3)


def length(vectors: np.ndarray) -> np.ndarray:
    # Several times faster than a sum along a short last axis, which `norm` is.
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def cross(first: Vectors, second: Vectors) -> Vectors:
    """numpy's own spends longer on its arguments than on a thousand products."""
    first, second, ahead, behind = np.asarray(first), np.asarray(second), [1, 2, 0], [2, 0, 1]
    return first[..., ahead] * second[..., behind] - first[..., behind] * second[..., ahead]


def unit(vectors: Float[np.ndarray, "*batch N"]) -> Float[np.ndarray, "*batch N"]:
    """Vectors scaled to length 1; a zero vector stays zero."""
    return vectors / np.maximum(length(vectors), 1e-12)[..., None]


def dot(first: Vectors, second: Vectors) -> Float[np.ndarray, "*batch 1"]:
    return np.einsum("...i,...i->...", first, second)[..., None]


def perpendicular_part(vectors: Vectors, axis: Vectors) -> Vectors:
    """The part of each vector that is perpendicular to a unit axis."""
    return vectors - dot(vectors, axis) * axis


def angle_between(first: Vectors, second: Vectors) -> Float[np.ndarray, "*batch"]:
    return np.arctan2(length(np.cross(first, second)), dot(first, second)[..., 0])


def rotate(
    rotations: Float[Array, "*batch 3 3"], vectors: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 3"]:
    if isinstance(rotations, np.ndarray):
        return np.einsum("...ij,...j->...i", rotations, vectors)  # as in `length`
    return (rotations * vectors[..., None, :]).sum(-1)


def _products_to_entries() -> Float[np.ndarray, "16 9"]:
    """A rotation matrix is linear in the products of its quaternion's parts, v and w."""
    eye, table = np.eye(3), np.zeros((4, 4, 3, 3))
    outer = eye[:, None, :, None] * eye[:, None]
    table[:3, :3] = outer + outer.swapaxes(0, 1) - eye[..., None, None] * eye  # 2 v v' - v.v I
    table[:3, 3] = table[3, :3] = np.cross(eye, eye[:, None])  # 2 w [v]x
    table[3, 3] = eye
    return table.reshape(16, 9)


QUATERNION_PRODUCTS = _products_to_entries()


def quaternion_to_matrix(quaternions: Float[np.ndarray, "*batch 4"]) -> Rotations:
    parts = np.ascontiguousarray(unit(np.asarray(quaternions, np.float64)).reshape(-1, 4).T)
    products = (parts[:, None] * parts).reshape(16, -1)
    return (products.T @ QUATERNION_PRODUCTS).reshape(*np.shape(quaternions)[:-1], 3, 3)


def matrix_to_quaternion(matrices: Rotations) -> Float[np.ndarray, "*batch 4"]:
    """Unit quaternions with w >= 0."""
    rows = matrices.reshape(-1, 9) @ QUATERNION_PRODUCTS.T.astype(
        np.result_type(matrices, np.float32)
    )
    rows[:, ::5] += 1
    # Row k is the quaternion times its own k-th part: the largest part gives the most digits.
    best = 4 * np.arange(len(rows)) + rows[:, ::5].argmax(1)
    quaternions = unit(rows.reshape(-1, 4).take(best, 0)).reshape(*matrices.shape[:-2], 4)
    return np.where(quaternions[..., 3:] < 0, -quaternions, quaternions)


def continuous(quaternions: Float[np.ndarray, "T *batch 4"]) -> Float[np.ndarray, "T *batch 4"]:
    """The same rotations, each signed to lie nearest to the one before it."""
    flips = np.where(dot(quaternions[1:], quaternions[:-1]) < 0, -1.0, 1.0)
    return np.concatenate([quaternions[:1], quaternions[1:] * np.cumprod(flips, 0)])


def rotvec_to_matrix(rotvecs: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3 3"]:
    angle = length(rotvecs)[..., None]
    xyz = rotvecs * np.sinc(angle / (2 * np.pi)) / 2
    return quaternion_to_matrix(np.concatenate([xyz, np.cos(angle / 2)], -1))


def matrix_to_rotvec(matrices: Float[np.ndarray, "*batch 3 3"]) -> Float[np.ndarray, "*batch 3"]:
    quaternions = matrix_to_quaternion(matrices)
    sine = length(quaternions[..., :3])[..., None]
    return unit(quaternions[..., :3]) * 2 * np.arctan2(sine, quaternions[..., 3:])


def swing(start: Vectors, end: Vectors) -> Rotations:
    """The smallest rotation that takes the direction `start` to the direction `end`."""
    start, end = np.broadcast_arrays(unit(start), unit(end))
    axis, w = cross(start, end), 1 + dot(start, end)
    if (w < 1e-12).any():  # opposite directions leave the axis open: any perpendicular one serves
        axis = np.where(w < 1e-12, cross(start, np.eye(3)[np.abs(start).argmin(-1)]), axis)
    return quaternion_to_matrix(np.concatenate([axis, w], -1))


def mean_rotation(
    rotations: Float[np.ndarray, "T 3 3"], weights: Float[np.ndarray, " T"] | None = None
) -> Float[np.ndarray, "3 3"]:
    return closest_rotation(np.average(rotations, 0, weights))


def closest_rotation(matrices: Float[np.ndarray, "*batch 3 3"]) -> Rotations:
    """In the Frobenius norm. Of two point sets' covariance, it is Kabsch's rotation."""
    u, _, vt = np.linalg.svd(matrices)
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return u @ vt


def inverse(rotations: Rotations) -> Rotations:
    return rotations.swapaxes(-1, -2)


def scale_rotation(rotations: Rotations, factor: float | np.ndarray) -> Rotations:
    """About the same axes, with the angles times `factor`."""
    return rotvec_to_matrix(matrix_to_rotvec(rotations) * np.asarray(factor)[..., None])


def aim(main: Vectors, second: Vectors, main_to: Vectors, second_to: Vectors) -> Rotations:
    """The rotation that aligns one direction exactly, and a second one as nearly as it can."""
    first = swing(main, main_to)
    axis = unit(main_to)
    start, end = (
        perpendicular_part(rotate(first, second), axis),
        perpendicular_part(second_to, axis),
    )
    twist = np.arctan2(dot(np.cross(start, end), axis), dot(start, end))
    return rotvec_to_matrix(axis * twist) @ first
