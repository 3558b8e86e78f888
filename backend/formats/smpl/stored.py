"""A take's SMPL body, as entries of the take's own file."""

import numpy as np

from ...body.shape import Shape
from ...body.smpl_body import BodyMesh, SmplBody
from ...core.annotations import Float
from ...core.errors import HumorError
from ...core.stored_names import SMPL_BODY, SMPL_MESH, named
from ...take import Take, smpl_of
from ..arrays import Arrays, numbers
from .conventions import GENDERS, KINDS


def smpl_to_arrays(take: Take) -> Arrays:
    if not (body := smpl_of(take)):
        return {}
    values = body.kind, body.gender, body.betas, body.pivot, body.origin
    arrays = named(SMPL_BODY, *map(np.asarray, values))
    if mesh := body.mesh:
        vertices, weights = mesh.vertices.astype(np.float32), mesh.weights.astype(np.float32)
        arrays |= named(SMPL_MESH, vertices, mesh.faces.astype(np.int32), weights)
    return arrays


def arrays_to_smpl(
    arrays: Arrays, rest_joints: Float[np.ndarray, "52 3"], shape: Shape
) -> SmplBody | None:
    kind_key, gender_key, betas_key, pivot_key, origin_key = SMPL_BODY
    vertices_key, faces_key, weights_key = SMPL_MESH
    if kind_key not in arrays:
        return None
    kind, gender = str(arrays[kind_key]), str(arrays.get(gender_key))
    if kind not in KINDS or gender not in GENDERS:
        raise HumorError(
            f"has a damaged '{kind_key}' or '{gender_key}' entry. Make the take again."
        )
    mesh = None
    if vertices_key in arrays:
        vertices = numbers(arrays, vertices_key, None, 3)
        weights = numbers(arrays, weights_key, len(vertices), len(rest_joints))
        mesh = BodyMesh(vertices, checked_faces(arrays, faces_key, len(vertices)), weights)
    pivot, origin = numbers(arrays, pivot_key, 3), numbers(arrays, origin_key, 3)
    betas = numbers(arrays, betas_key, None)
    return SmplBody(kind, gender, betas, pivot, origin, rest_joints, shape, mesh)


def checked_faces(arrays: Arrays, key: str, vertices: int) -> np.ndarray:
    """Blender crashes on a face that names a missing vertex, or one vertex twice."""
    faces = numbers(arrays, key, None, 3).astype(int)
    if not len(faces) or faces.min() < 0 or faces.max() >= vertices:
        raise HumorError(f"its '{key}' names vertices that it lacks. Copy the file again.")
    return faces[(faces != np.roll(faces, 1, 1)).all(1)]
