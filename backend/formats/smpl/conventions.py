"""How the three SMPL models order and orient their joints, and where they keep the pelvis."""

from typing import NamedTuple

import numpy as np

from ...body.mesh import with_relaxed_hands
from ...body.skeleton import BODY_JOINTS, JOINT, SIDES
from ...core.annotations import Float
from ...core.rotations import matrix_to_rotvec, rotvec_to_matrix

# SMPL's resting body has Y up and faces +Z.
OURS_FROM_SMPL = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
GENDERS = {"neutral": 0.5, "male": 0.0, "female": 1.0}
_MOST_BACKWARDS = 1.0  # radians that a level arm swings behind the shoulders


class ModelType(NamedTuple):
    title: str
    # For each of the model's joints: ours, or the one that carries it if we have no such joint.
    carriers: tuple[int, ...]
    pelvis: tuple[float, float, float]  # of the average body, in the model's frame, roughly

    @property
    def shared(self) -> list[int]:
        """The model's indices of the joints that we have too, in our order."""
        return [self.carriers.index(joint) for joint in sorted(set(self.carriers))]


_BODY, _FINGERS = range(BODY_JOINTS), range(BODY_JOINTS, len(JOINT))
_WRISTS = JOINT["left_wrist"], JOINT["right_wrist"]
KINDS = {
    "smpl": ModelType("SMPL", (*_BODY, *_WRISTS), (0, -0.22, 0.03)),
    "smplh": ModelType("SMPL-H", (*_BODY, *_FINGERS), (0, -0.22, 0.03)),
    "smplx": ModelType("SMPL-X", (*_BODY, *3 * [JOINT["head"]], *_FINGERS), (0, -0.35, 0.01)),
}


def kind_with(joints: int) -> str | None:
    return next((name for name, kind in KINDS.items() if len(kind.carriers) == joints), None)


def rests_with_z_up(poses: Float[np.ndarray, "T J 3"]) -> bool:
    """Whether the poses are for a skeleton with Blender's axes, as some converters write them.

    Its arms hang by a rotation about Y, which would hold both of SMPL's straight behind the back.
    """
    left, right = (
        np.median(poses[:, [JOINT[f"{side}_collar"], JOINT[f"{side}_shoulder"]]].sum(1), 0)
        for side in SIDES
    )
    return all(back > max(_MOST_BACKWARDS, 2 * abs(down)) for back, down in (left[1:], -right[1:]))


def from_z_up_rest(poses: Float[np.ndarray, "T J 3"]) -> Float[np.ndarray, "T J 3"]:
    converted = poses @ OURS_FROM_SMPL
    converted[:, 0] = matrix_to_rotvec(rotvec_to_matrix(poses[:, 0]) @ OURS_FROM_SMPL)
    return converted


def poses_to_rotations(
    poses: Float[np.ndarray, "T J 3"], kind: str
) -> Float[np.ndarray, "T 52 3 3"]:
    """The world's axes stay the file's. Fingers that the poses lack are relaxed."""
    shared = [index for index in KINDS[kind].shared if index < poses.shape[1]]
    rotations = rotvec_to_matrix(poses[:, shared] @ OURS_FROM_SMPL.T)
    rotations[:, 0] = OURS_FROM_SMPL.T @ rotations[:, 0]
    return rotations if len(shared) == len(JOINT) else with_relaxed_hands(rotations)


def rotations_to_poses(
    rotations: Float[np.ndarray, "T 52 3 3"], kind: str
) -> Float[np.ndarray, "T J 3"]:
    shared = KINDS[kind].shared
    poses = np.zeros((len(rotations), len(KINDS[kind].carriers), 3))
    poses[:, shared] = matrix_to_rotvec(rotations[:, : len(shared)]) @ OURS_FROM_SMPL
    poses[:, 0] = matrix_to_rotvec(rotations[:, 0] @ OURS_FROM_SMPL)
    return poses
