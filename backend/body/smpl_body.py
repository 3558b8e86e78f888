"""The SMPL body that a take may have, and the mesh that shows a take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .mesh import load_mesh
from .shape import Shape, rest_vertices

if TYPE_CHECKING:
    from jaxtyping import Float, Int

    from ..take import Take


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


def smpl_of(take: Take) -> SmplBody | None:
    """None once the take has been given another shape or skeleton."""
    body = take.smpl
    if (
        body
        and body.shape == take.shape
        and np.allclose(body.rest_joints, take.rest_joints, 0, 1e-5)
    ):
        return body
    return None


def body_mesh(take: Take) -> BodyMesh:
    """The take's SMPL mesh if it has one, or else our own."""
    if (body := smpl_of(take)) and body.mesh:
        return body.mesh
    own = load_mesh()
    return BodyMesh(rest_vertices(take.shape, take.rest_joints), own.quads, own.dense_weights)
