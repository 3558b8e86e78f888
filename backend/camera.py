"""The pinhole camera that saw a take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Camera:
    """Square pixels of the upright image, with the principal point at its centre."""

    image_size: tuple[int, int]  # width, height
    focal_px: float
    world_from_camera: Float[np.ndarray, "4 4"]

    def to_camera(self, points: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3"]:
        return (points - self.world_from_camera[:3, 3]) @ self.world_from_camera[:3, :3]

    def project(self, points: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 2"]:
        """Pixels of world points."""
        seen = self.to_camera(points)
        return self.focal_px * seen[..., :2] / seen[..., 2:] + np.divide(self.image_size, 2)
