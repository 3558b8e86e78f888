"""HuMoR's representation: a pose's coordinates, and their state in the canonical frame."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.kinematics import forward_kinematics
from ..body.skeleton import BODY_JOINTS, JOINT_NAMES
from .blocks import rotation_6d_to_matrix
from .torch_rotations import matrix_to_rotvec, rotvec_to_matrix

# The joints that bend. Toes do not: they follow from the floor.
BENDING = [j for j in range(1, BODY_JOINTS) if not JOINT_NAMES[j].endswith("foot")]
# Coordinates are triples: the joints' positions, the pelvis's X and Y axes, the rotation vectors.
POSITIONS, AXES = slice(BODY_JOINTS), slice(BODY_JOINTS, BODY_JOINTS + 2)
ANGLES = slice(AXES.stop, AXES.stop + len(BENDING))
COORDINATES = 3 * ANGLES.stop
STATE = 2 * COORDINATES
Coordinates = Float[Tensor, "*batch 43 3"]


class Pose(NamedTuple):
    root: Float[Tensor, "*batch 3"]
    pelvis: Float[Tensor, "*batch 3 3"]  # world_from_pelvis
    angles: Float[Tensor, "*batch 19 3"]  # rotation vectors of BENDING, each in its parent's frame

    @staticmethod
    def from_rotations(
        root: Float[Tensor, "*batch 3"], rotations: Float[Tensor, "*batch J 3 3"]
    ) -> "Pose":
        angles = matrix_to_rotvec(rotations[..., BENDING, :, :])
        return Pose(root, rotations[..., 0, :, :], angles)

    @staticmethod
    def from_coordinates(coordinates: Coordinates) -> "Pose":
        """The nearest pose. Of the joints' positions it keeps the root's."""
        axes = coordinates[..., AXES, :] - torch.eye(2, 3, device=coordinates.device)
        pelvis = rotation_6d_to_matrix(axes.flatten(-2))
        return Pose(coordinates[..., 0, :], pelvis, coordinates[..., ANGLES, :])

    def select(self, index: slice | Tensor | int) -> "Pose":
        return Pose(*(part[index] for part in self))

    def rotations(self) -> Float[Tensor, "*batch 22 3 3"]:
        angles = self.angles.new_zeros(*self.root.shape[:-1], BODY_JOINTS, 3)
        angles[..., BENDING, :] = self.angles
        bends = rotvec_to_matrix(angles[..., 1:, :])
        return torch.cat([self.pelvis[..., None, :, :], bends], -3)

    def coordinates(self, rest_joints: Float[Tensor, "*#batch 52 3"]) -> Coordinates:
        positions, _ = forward_kinematics(self.rotations(), self.root, rest_joints)
        return torch.cat([positions, self.pelvis.mT[..., :2, :], self.angles], -2)


def heading(coordinates: Coordinates) -> Float[Tensor, "*batch"]:
    """The pelvis's rotation about Z, which is defined unless it is exactly upside down."""
    x, y = coordinates[..., AXES, :].unbind(-2)
    return torch.atan2(x[..., 1] - y[..., 0], x[..., 0] + y[..., 1])


def rotate_about_z(coordinates: Coordinates, angle: Float[Tensor, "*#batch"]) -> Coordinates:
    """Coordinates, or their differences, rotated about Z."""
    x, y, z = coordinates[..., : ANGLES.start, :].unbind(-1)
    cos, sin = angle.cos()[..., None], angle.sin()[..., None]
    vectors = torch.stack([cos * x - sin * y, sin * x + cos * y, z], -1)
    return torch.cat([vectors, coordinates[..., ANGLES, :]], -2)


def canonical_state(
    before: Coordinates, now: Coordinates, yaw: Float[Tensor, "*#batch"]
) -> Float[Tensor, "*batch 258"]:
    """Coordinates and their last step, relative to the floor under the root and to `yaw`."""
    centred = now.clone()
    centred[..., POSITIONS, :2] -= now[..., :1, :2]
    return torch.cat(
        [rotate_about_z(centred, -yaw), rotate_about_z(now - before, -yaw)], -2
    ).flatten(-2)


def canonical_change(
    before: Coordinates, now: Coordinates, after: Coordinates, yaw: Float[Tensor, "*#batch"]
) -> Float[Tensor, "*batch 129"]:
    """How the next step differs from the last. With the state, it determines the next state."""
    return rotate_about_z(after - 2 * now + before, -yaw).flatten(-2)


def advance(
    before: Coordinates,
    now: Coordinates,
    change: Float[Tensor, "*batch 129"],
    yaw: Float[Tensor, "*#batch"],
    rest_joints: Float[Tensor, "*#batch 52 3"],
) -> Coordinates:
    """The next frame. Its joints come from its rotations, so that bones keep their lengths."""
    after = 2 * now - before + rotate_about_z(change.unflatten(-1, (-1, 3)), yaw)
    return Pose.from_coordinates(after).coordinates(rest_joints)
