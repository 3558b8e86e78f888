"""A BVH file of our own skeleton, which needs no fitting and so comes back as it was written."""

from dataclasses import replace

import numpy as np

from ..body.kinematics import world_to_local
from ..body.shape import Shape, rest_joints, standing_height
from ..body.skeleton import CONTACT_NAMES, JOINT, JOINT_NAMES
from ..core.rotations import Z, length
from ..motion.contacts import label_contacts
from ..rigging.calibration import shape_of_height
from ..rigging.skeleton_motion import SkeletonMotion
from ..take import Take

FILE_FROM_WORLD = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
_MAX_REST_DEVIATION = (
    0.12  # of the height: the most that a joint at rest lies from its usual position
)
_POSITION_TOLERANCE = 1e-3


def own_take(motion: SkeletonMotion) -> Take | None:
    """None if another tool has changed its bones, axes or unit."""
    if not set(JOINT_NAMES) <= set(motion.names):
        return None
    order, ball = [motion.names.index(name) for name in JOINT_NAMES], JOINT["left_foot"]
    rest = (motion.zero_pose[order] - motion.zero_pose[order[0]]) @ FILE_FROM_WORLD
    shape = shape_of_height(
        Shape().height * np.ptp(rest[:, 2]) / np.ptp(rest_joints(Shape())[:, 2])
    )
    usual = rest_joints(shape)
    rest = rest + (usual[ball, 2] - rest[ball, 2]) * Z
    if length(rest - usual).max() > _MAX_REST_DEVIATION * shape.height:
        return None
    shape = shape_of_height(standing_height(shape, rest))
    positions = motion.positions[:, order] @ FILE_FROM_WORLD
    rotations = world_to_local(FILE_FROM_WORLD.T @ motion.rotations[:, order] @ FILE_FROM_WORLD)
    contacts = np.zeros((len(positions), len(CONTACT_NAMES)))
    take = Take(
        motion.times, rotations, positions[:, 0], contacts, rest, shape, source=motion.source
    )
    if np.abs(take.joints - positions).max() > _POSITION_TOLERANCE:
        return None
    return replace(take, contacts=label_contacts(take), method="skeleton")
