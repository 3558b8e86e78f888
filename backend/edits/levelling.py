"""Turning a take's world so that another plane is its floor."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..body.ik import Z
from ..core.errors import HumorError
from ..core.rotations import swing

if TYPE_CHECKING:
    from jaxtyping import Float

    from ..take import Take

STEEPEST_DEGREES = 60


def levelling(points: Float[np.ndarray, "N 3"]) -> Float[np.ndarray, "4 4"]:
    """The least move that lays the plane through these points into Z = 0."""
    centre = points.mean(0) if len(points) else np.zeros(3)
    spreads, axes = np.linalg.eigh((points - centre).T @ (points - centre))
    if not spreads[1] > 1e-8:
        raise HumorError("spans no plane. Give it its size back.")
    normal = axes[:, 0] * np.sign(axes[2, 0])
    if normal[2] < np.cos(np.radians(STEEPEST_DEGREES)):
        raise HumorError(f"is tilted by over {STEEPEST_DEGREES}°. Tilt it less, or in two steps.")
    move = np.eye(4)
    move[:3, :3] = swing(normal, Z)
    move[:3, 3] = centre * [1, 1, 0] - move[:3, :3] @ centre
    return move


def moved(take: Take, new_from_old: Float[np.ndarray, "4 4"]) -> Take:
    """The same motion and camera in another frame of the world."""
    turn, rotations = new_from_old[:3, :3], take.rotations.copy()
    rotations[:, 0] = turn @ rotations[:, 0]
    return replace(
        take,
        rotations=rotations,
        root=take.root @ turn.T + new_from_old[:3, 3],
        camera=take.camera and take.camera.moved(new_from_old),
    )
