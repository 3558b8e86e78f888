"""Bake Anny into backend/weights/body.npz: `pip install ".[bake]"`, then run this file.

Anny's shapes are multilinear between anchors, so the body at each anchor, put in our T-pose and
compressed by PCA, is the whole shape space.
"""

import itertools
from pathlib import Path

import anny  # pyright: ignore[reportMissingImports]
import numpy as np
import torch
from humor_backend.body.kinematics import forward_kinematics, world_to_local
from humor_backend.body.shape import ANCHORS
from humor_backend.body.skeleton import FINGERS, JOINT, JOINT_NAMES, KEYPOINT_NAMES, SIDES
from humor_backend.core.rotations import swing, unit
from jaxtyping import Float

OUTPUT = Path(__file__).parents[1] / "backend" / "weights" / "body.npz"
COMPONENTS = 40
BONES_PER_VERTEX = 4
X, Y, Z = np.eye(3)

CENTRE_BONES = {
    "pelvis": "pelvis",
    "spine1": "spine_01",
    "spine2": "spine_02",
    "spine3": "spine_03",
    "neck": "neck_01",
    "head": "head",
}
SIDED_BONES = {
    "hip": "thigh",
    "knee": "calf",
    "ankle": "foot",
    "foot": "ball",
    "collar": "clavicle",
    "shoulder": "upperarm",
    "elbow": "lowerarm",
    "wrist": "hand",
} | {f"{finger}{n}": f"{finger}_0{n}" for finger in FINGERS for n in (1, 2, 3)}


def anny_bone(joint: str) -> str:
    side, _, part = joint.partition("_")
    return CENTRE_BONES.get(joint) or f"{SIDED_BONES[part]}_{side[0]}"


def frame(along: np.ndarray, across: np.ndarray) -> Float[np.ndarray, "3 3"]:
    normal = unit(np.cross(along, across))
    return np.stack([unit(along), np.cross(normal, unit(along)), normal], 1)


def t_pose_rotations(
    heads: Float[np.ndarray, "52 3"], tails: Float[np.ndarray, "52 3"]
) -> Float[np.ndarray, "52 3 3"]:
    """The world rotation that takes each of Anny's bones into the T-pose."""
    rotations = np.tile(np.eye(3), (len(heads), 1, 1))
    for side, outward in zip(SIDES, (X, -X), strict=True):
        joint = {name: JOINT[f"{side}_{name}"] for name in SIDED_BONES}
        at = {name: heads[index] for name, index in joint.items()}
        rotations[joint["hip"]] = swing(at["knee"] - at["hip"], -Z)
        rotations[joint["knee"]] = swing(at["ankle"] - at["knee"], -Z)
        upper_arm, forearm = at["elbow"] - at["shoulder"], at["wrist"] - at["elbow"]
        level = frame(outward, -Y)
        rotations[joint["shoulder"]] = level @ frame(upper_arm, forearm).T
        rotations[joint["elbow"]] = level @ frame(forearm, -upper_arm).T
        hand = level @ frame(at["middle1"] - at["wrist"], at["index1"] - at["pinky1"]).T
        rotations[joint["wrist"]] = hand
        for finger in FINGERS:
            chain = [joint[f"{finger}{n}"] for n in (1, 2, 3)]
            directions = (tails[chain] - heads[chain]) @ hand.T
            flat = directions if finger == "thumb" else directions[0] * (X + Y)
            rotations[chain] = swing(directions, flat) @ hand
    return rotations


def in_t_pose(
    vertices: Float[np.ndarray, "V 3"],
    heads: Float[np.ndarray, "52 3"],
    tails: Float[np.ndarray, "52 3"],
    weights: Float[np.ndarray, "V 52"],
) -> Float[np.ndarray, "52+52+V 3"]:
    """Joints, tails and vertices, the soles on Z = 0 and the pelvis above the origin."""
    rotations = t_pose_rotations(heads, tails)
    joints, _ = forward_kinematics(world_to_local(rotations), heads[0], heads)
    # Skinning inverted, so that lowering the arms gives back the modelled shoulders exactly.
    back = rotations.transpose(0, 2, 1)
    shift = heads - np.einsum("jab,jb->ja", back, joints)
    blended = (weights @ back.reshape(-1, 9)).reshape(-1, 3, 3)
    posed = np.linalg.solve(blended, (vertices - weights @ shift)[..., None])[..., 0]
    posed_tails = joints + np.einsum("jab,jb->ja", rotations, tails - heads)
    origin = np.array([0, joints[0, 1], posed[:, 2].min()])
    return np.concatenate([joints, posed_tails, posed]) - origin


def skin_weights(model: anny.Anny, bones: list[int]) -> Float[np.ndarray, "V 52"]:
    """Each vertex's strongest bones; Anny's root bone gives its weight to the pelvis."""
    indices, values = model.vertex_bone_indices.numpy(), model.vertex_bone_weights.numpy()
    ours = np.zeros(model.bone_count, int)
    ours[bones] = np.arange(len(bones))
    weights = np.zeros((len(indices), len(bones)))
    np.add.at(weights, (np.arange(len(indices))[:, None], ours[indices]), values)
    np.put_along_axis(weights, np.argsort(weights, 1)[:, :-BONES_PER_VERTEX], 0, 1)
    return weights / weights.sum(1, keepdims=True)


def main() -> None:
    model = anny.Anny(rig="game_engine", topology="anny-quads", skinning_method="lbs")
    bones = [model.bone_labels.index(anny_bone(name)) for name in JOINT_NAMES]
    weights = skin_weights(model, bones)
    rows = []
    for values in itertools.product(*(np.linspace(0, 1, n).tolist() for n in ANCHORS.values())):
        with torch.no_grad():
            rest = model(phenotype_kwargs=dict(zip(ANCHORS, values, strict=True)))
        vertices, heads, tails = (
            rest[f"rest_{key}"][0].numpy() for key in ("vertices", "bone_heads", "bone_tails")
        )
        rows.append(in_t_pose(vertices, heads[bones], tails[bones], weights))
    bodies = np.stack(rows)
    skeletons, meshes = np.split(bodies, [2 * len(bones)], 1)
    mean = meshes.mean(0)
    u, s, basis = np.linalg.svd((meshes - mean).reshape(len(meshes), -1), full_matrices=False)
    coefficients, basis = (u * s)[:, :COMPONENTS], basis[:COMPONENTS].astype(np.float16)
    error = np.linalg.norm((coefficients @ basis).reshape(meshes.shape) + mean - meshes, axis=-1)
    print(f"PCA error: mean {1000 * error.mean():.2f} mm, worst {1000 * error.max():.1f} mm")

    regressor = anny.KeypointsRegressor.coco(model, list(KEYPOINT_NAMES)).regression_weights
    strongest = np.argsort(-weights, 1)[:, :BONES_PER_VERTEX]
    grid = tuple(ANCHORS.values())
    np.savez_compressed(
        OUTPUT,
        skeletons=skeletons.reshape(*grid, 2, -1, 3).astype(np.float32),
        heights=meshes[..., 2].max(1).reshape(grid).astype(np.float32),
        coefficients=coefficients.reshape(*grid, -1).astype(np.float32),
        mean=mean.astype(np.float32),
        basis=basis.reshape(COMPONENTS, -1, 3),
        quads=model.faces.numpy().astype(np.uint16),
        skin_joints=strongest.astype(np.uint8),
        skin_weights=np.take_along_axis(weights, strongest, 1).astype(np.float32),
        keypoint_regressor=regressor.numpy().astype(np.float32),
    )


if __name__ == "__main__":
    main()
