"""The SMPL body that a take may have, and the mesh that shows a take."""

from dataclasses import dataclass

import numpy as np

from ..core.annotations import Float, Int
from .shape import Shape


@dataclass(frozen=True, eq=False)
class BodyMesh:
    """At rest on the take's skeleton."""

    vertices: Float[np.ndarray, "V 3"]
    faces: Int[np.ndarray, "F corners"]
    weights: Float[np.ndarray, "V 52"]

    @property
    def triangles(self) -> Int[np.ndarray, "N 3"]:
        fan = [(0, corner - 1, corner) for corner in range(2, self.faces.shape[1])]
        return self.faces[:, fan].reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class SmplBody:
    kind: str  # smpl, smplh or smplx
    gender: str
    betas: Float[np.ndarray, " B"]
    # SMPL's translation is the take's root, plus `pivot` in the pelvis's frame, less `origin`.
    pivot: Float[np.ndarray, " 3"]
    origin: Float[np.ndarray, " 3"]
    # What the take had when it got this body.
    rest_joints: Float[np.ndarray, "52 3"]
    shape: Shape
    mesh: BodyMesh | None = None  # from the user's model file
