"""Level floor: a rigid transform of a take's world that makes another plane its floor."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..core.annotations import Float
from ..core.errors import HumorError
from ..motion.foot_lock import lock_feet
from ..motion.transform import floor_from_plane, transformed
from ..take import Take
from .layer import Layer
from .settings import Floor

STEEPEST_DEGREES = 60


class FloorLayer(Layer):
    def stamp(self) -> list[Any]:
        return [[self.settings.floor.move, self.settings.floor.plant_feet]]

    def apply(self, take: Take) -> Take:
        return _levelled(take, self.settings.floor) if self.settings.floor else take


@lru_cache(2)
def _levelled(take: Take, floor: Floor) -> Take:
    take = transformed(take, floor.matrix)
    return take.per_segment(lock_feet) if floor.plant_feet else take


def levelling(points: Float[np.ndarray, "N 3"]) -> Float[np.ndarray, "4 4"]:
    """The smallest transform that lays the plane through these points into Z = 0."""
    centre = points.mean(0) if len(points) else np.zeros(3)
    variances, axes = np.linalg.eigh((points - centre).T @ (points - centre))
    if not variances[1] > 1e-8:
        raise HumorError("spans no plane. Give it its size back.")
    normal = axes[:, 0] * np.sign(axes[2, 0])
    if normal[2] < np.cos(np.radians(STEEPEST_DEGREES)):
        raise HumorError(f"is tilted by over {STEEPEST_DEGREES}°. Tilt it less, or in two steps.")
    return floor_from_plane(normal, centre)
