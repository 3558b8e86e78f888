"""Closed-form geometry of limbs: frames from directions, and two bones that reach for a point."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.rotations import matrix_to_rotvec, rotvec_to_matrix, swing, unit
from .kinematics import rotate

if TYPE_CHECKING:
    from jaxtyping import Float

    Vectors = Float[np.ndarray, "*#batch 3"]
    Rotations = Float[np.ndarray, "*#batch 3 3"]

X, Y, Z = np.eye(3)


def dot(first: Vectors, second: Vectors) -> Float[np.ndarray, "*batch 1"]:
    return (first * second).sum(-1, keepdims=True)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def across(vectors: Vectors, axis: Vectors) -> Vectors:
    """The part of each vector that is perpendicular to a unit axis."""
    return vectors - dot(vectors, axis) * axis


def angle_between(first: Vectors, second: Vectors) -> Float[np.ndarray, "*batch"]:
    return np.arctan2(length(np.cross(first, second)), dot(first, second)[..., 0])


def inverse(rotations: Rotations) -> Rotations:
    return rotations.swapaxes(-1, -2)


def part_of(rotations: Rotations, share: float | np.ndarray) -> Rotations:
    """The same turns, through a share of their angles."""
    return rotvec_to_matrix(matrix_to_rotvec(rotations) * np.asarray(share)[..., None])


def aim(main: Vectors, second: Vectors, main_to: Vectors, second_to: Vectors) -> Rotations:
    """The rotation that turns one direction exactly, and a second one as nearly as it can."""
    first = swing(main, main_to)
    axis = unit(main_to)
    start, end = across(rotate(first, second), axis), across(second_to, axis)
    twist = np.arctan2(dot(np.cross(start, end), axis), dot(start, end))
    return rotvec_to_matrix(axis * twist) @ first


def two_bone_ik(
    upper: Vectors, lower: Vectors, hinge: Vectors, target: Vectors
) -> tuple[Rotations, Rotations]:
    """The turns, in the world, that bring the end of two bones to `target` or point them at it.

    `upper` and `lower` are the bones as vectors; `target` is measured from the first one's head.
    The joint between them turns only about the unit axis `hinge`, whose positive sense bends it.
    """
    flat_upper, flat_lower = across(upper, hinge), across(lower, hinge)
    bend = np.arctan2(dot(np.cross(flat_upper, flat_lower), hinge), dot(flat_upper, flat_lower))
    product = np.maximum(length(flat_upper) * length(flat_lower), 1e-12)[..., None]
    gain = dot(target, target) - dot(upper + lower, upper + lower)
    new_bend = np.arccos(np.clip(np.cos(bend) + gain / (2 * product), -1, 1))
    # A joint that is bent backwards passes through straight as it shortens; it must not flip.
    new_bend = np.where(bend < 0, np.maximum(new_bend + 2 * bend, -new_bend), new_bend)
    flex = rotvec_to_matrix(hinge * (new_bend - bend))
    turn = swing(upper + rotate(flex, lower), target)
    return turn, turn @ flex
