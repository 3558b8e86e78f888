"""A take's SMPL body, as entries of the take's own file."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...body.shape import Shape
from ...body.smpl_body import BodyMesh, SmplBody
from ...core.errors import HumorError
from ...take import smpl_of
from ..arrays import Arrays, numbers
from .conventions import GENDERS, KINDS

if TYPE_CHECKING:
    from jaxtyping import Float

    from ...take import Take


def smpl_to_arrays(take: Take) -> Arrays:
    if not (body := smpl_of(take)):
        return {}
    names = ("kind", "gender", "betas", "pivot", "origin")
    arrays = {f"smpl_{name}": np.asarray(getattr(body, name)) for name in names}
    if body.mesh:
        arrays["smpl_vertices"] = body.mesh.vertices.astype(np.float32)
        arrays["smpl_faces"] = body.mesh.faces.astype(np.int32)
        arrays["smpl_weights"] = body.mesh.weights.astype(np.float32)
    return arrays


def arrays_to_smpl(
    arrays: Arrays, rest_joints: Float[np.ndarray, "52 3"], shape: Shape
) -> SmplBody | None:
    if "smpl_kind" not in arrays:
        return None
    kind, gender = str(arrays["smpl_kind"]), str(arrays.get("smpl_gender"))
    if kind not in KINDS or gender not in GENDERS:
        raise HumorError("has a damaged 'smpl_kind' or 'smpl_gender' entry. Make the take again.")
    mesh = None
    if "smpl_vertices" in arrays:
        vertices = numbers(arrays, "smpl_vertices", None, 3)
        weights = numbers(arrays, "smpl_weights", len(vertices), len(rest_joints))
        mesh = BodyMesh(vertices, checked_faces(arrays, "smpl_faces", len(vertices)), weights)
    pivot, origin = numbers(arrays, "smpl_pivot", 3), numbers(arrays, "smpl_origin", 3)
    betas = numbers(arrays, "smpl_betas", None)
    return SmplBody(kind, gender, betas, pivot, origin, rest_joints, shape, mesh)


def checked_faces(arrays: Arrays, key: str, vertices: int) -> np.ndarray:
    """Blender crashes on a face that names a missing vertex, or one vertex twice."""
    faces = numbers(arrays, key, None, 3).astype(int)
    if not len(faces) or faces.min() < 0 or faces.max() >= vertices:
        raise HumorError(f"its '{key}' names vertices that it lacks. Copy the file again.")
    return faces[(faces != np.roll(faces, 1, 1)).all(1)]
