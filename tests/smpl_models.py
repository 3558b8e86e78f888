"""Model files in SMPL's format, built from our own body. Needs only numpy."""

from importlib import import_module

import numpy as np

SMPL_FROM_OURS = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
# Each of the model's joints as one of ours. SMPL's hands and SMPL-X's face have no exact twins.
_JOINTS = {
    "smpl": [*range(22), 25, 40],
    "smplh": list(range(52)),
    "smplx": [*range(22), 15, 15, 15, *range(22, 52)],
}


def model_arrays(backend, kind):
    """The first beta makes the body taller, the second heavier, and the third longer-armed."""
    shapes, mesh, skeleton = (
        import_module(f"{backend}.body.{name}") for name in ("shape", "mesh", "skeleton")
    )
    own, surface, shape = _JOINTS[kind], mesh.load_mesh(), shapes.Shape()
    vertices, joints = shapes.rest_vertices(shape).astype(float), shapes.rest_joints(shape)
    origin = np.array([0, 0.02, 1.26 if kind == "smplx" else 1.14])  # in the chest, as SMPL's is
    directions = np.zeros((len(vertices), 3, 20 if kind == "smplx" else 10))
    directions[..., 0] = 0.05 * (vertices - origin)
    directions[..., 1] = shapes.rest_vertices(shapes.Shape(weight=0.7)) - vertices
    directions[:, 0, 2] = 0.05 * (vertices[:, 0] - vertices[:, 0].clip(-0.2, 0.2))
    regressor = np.zeros((len(own), len(vertices)))
    for row, joint in zip(regressor, joints[own], strict=True):
        near = np.argsort(np.linalg.norm(vertices - joint, axis=1))[:300]
        row[near] = np.linalg.pinv(np.c_[vertices[near], np.ones(300)].T) @ [*joint, 1]
    parents = [2**32 - 1, *(own.index(skeleton.PARENTS[joint]) for joint in own[1:])]
    weights = surface.dense_weights[:, own].astype(float)
    if kind == "smpl":
        weights[:, 22:] = surface.dense_weights[:, 22:].reshape(-1, 2, 15).sum(-1)
    if kind == "smplx":
        parents[22:25] = [15] * 3
        weights[:, [15, 22, 23, 24]] /= 4
    arrays = {
        "v_template": (vertices - origin) @ SMPL_FROM_OURS.T,
        "shapedirs": SMPL_FROM_OURS @ directions,
        "posedirs": np.zeros((len(vertices), 3, 9 * (len(own) - 1)), np.int8),
        "J_regressor": regressor,
        "weights": weights,
        "f": surface.triangles.astype(np.uint32),
        "kintree_table": np.array([parents, range(len(own))], np.uint32),
        "lmk_faces_idx": np.zeros(1, int),
        "lmk_bary_coords": np.eye(3)[:1],
    }
    for side in "lr":
        arrays |= {f"hands_components{side}": np.eye(45), f"hands_mean{side}": np.zeros(45)}
    return arrays
