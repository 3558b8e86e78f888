"""The project's one forward kinematics, for numpy arrays and torch tensors alike."""

import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from ..core.annotations import Float
from ..core.rotations import Array, rotate
from .skeleton import JOINT, PARENTS

_ANKLES = [JOINT["left_ankle"], JOINT["right_ankle"]]
_BALLS = [JOINT["left_foot"], JOINT["right_foot"]]
_KNEES_AND_WRISTS = [JOINT[n] for n in ("left_knee", "right_knee", "left_wrist", "right_wrist")]
# The joint that carries each contact point, in the order of CONTACT_NAMES.
CONTACT_JOINTS = [*_BALLS, *_ANKLES, *_KNEES_AND_WRISTS]
# How far behind the ankle a heel bears weight, as a fraction of the distance from ankle to ball.
HEEL_SETBACK = 0.3


def array_library(array: Any) -> ModuleType:
    """numpy or torch, whichever made the array; Blender's process never imports torch."""
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def forward_kinematics(
    rotations: Float[Array, "*batch J 3 3"],
    root: Float[Array, "*batch 3"],
    rest_joints: Float[Array, "*#batch rest 3"],
    parents: Sequence[int] = PARENTS,
) -> tuple[Float[Array, "*batch J 3"], Float[Array, "*batch J 3 3"]]:
    """World positions and world rotations of the first J joints, from rotations in their parents.

    `root` is the world position of joint 0. Parents come before their children.
    """
    xp = array_library(rotations)
    local = list(xp.moveaxis(rotations, -3, 0))
    rest = list(xp.moveaxis(rest_joints, -2, 0))
    positions, world = [root], [local[0]]
    for joint in range(1, len(local)):
        parent = parents[joint]
        positions.append(positions[parent] + rotate(world[parent], rest[joint] - rest[parent]))
        world.append(world[parent] @ local[joint])
    return xp.stack(positions, -2), xp.stack(world, -3)


def world_to_local(
    world_rotations: Float[Array, "*batch J 3 3"], parents: Sequence[int] = PARENTS
) -> Float[Array, "*batch J 3 3"]:
    """Each joint's rotation in its parent's frame."""
    of_parents = world_rotations[..., list(parents[1 : world_rotations.shape[-3]]), :, :]
    local = of_parents.swapaxes(-1, -2) @ world_rotations[..., 1:, :, :]
    return array_library(local).concatenate([world_rotations[..., :1, :, :], local], -3)


def attached_points(
    positions: Float[Array, "*batch J 3"],
    world_rotations: Float[Array, "*batch J 3 3"],
    joints: Sequence[int],
    offsets: Float[Array, "*#batch P 3"],
) -> Float[Array, "*batch P 3"]:
    """World positions of points that are each attached to one joint, at an offset in its frame."""
    index = list(joints)
    return positions[..., index, :] + rotate(world_rotations[..., index, :, :], offsets)


def contact_offsets(rest_joints: Float[Array, "*batch J 3"]) -> Float[Array, "*batch 8 3"]:
    """Each contact point's offset from its joint in CONTACT_JOINTS.

    Toes, knees and hands are their joints. A heel lies on the floor behind the resting ankle.
    """
    xp = array_library(rest_joints)
    ankles = rest_joints[..., _ANKLES, :]
    back = HEEL_SETBACK * (ankles - rest_joints[..., _BALLS, :])
    heels = xp.concatenate([back[..., :2], -ankles[..., 2:]], -1)
    none = xp.zeros_like(heels)
    return xp.concatenate([none, heels, none, none], -2)


def contact_points(
    positions: Float[Array, "*batch J 3"],
    world_rotations: Float[Array, "*batch J 3 3"],
    rest_joints: Float[Array, "*#batch rest 3"],
) -> Float[Array, "*batch 8 3"]:
    """World positions of the points that CONTACT_NAMES speak of."""
    return attached_points(positions, world_rotations, CONTACT_JOINTS, contact_offsets(rest_joints))
