"""Elbows and knees as true hinges, which is all that a rig's IK can play."""

from dataclasses import replace

import numpy as np

from ..body.ik import two_bone_ik
from ..body.skeleton import JOINT
from ..core.rotations import length
from ..take import Take
from .calibration import hinged_bones
from .limbs import ARMS, LEGS
from .source_motion import SourceMotion
from .t_pose import with_world_rotations


def with_hinged_limbs(take: Take) -> Take:
    """Hands and feet keep their positions and rotations. The take's limbs are straight at rest."""
    positions = {name: take.joints[:, joint] for name, joint in JOINT.items()}
    rotations = {name: take.world_rotations[:, joint] for name, joint in JOINT.items()}
    motion, world = SourceMotion(take.times, positions, rotations), {}
    for limb in (*LEGS, *ARMS):
        upper, lower = hinged_bones(motion, limb, np.eye(3))
        rest = take.rest_joints[[JOINT[name] for name in (limb.upper, limb.middle, limb.end)]]
        first, second = length(np.diff(rest, axis=0))[:, None] * limb.direction
        target = motion.between(limb.upper, limb.end)
        reach = two_bone_ik(upper @ first, lower @ second, upper @ np.array(limb.hinge), target)
        world[limb.upper], world[limb.middle] = reach[0] @ upper, reach[1] @ lower
        world[limb.end] = rotations[limb.end]
    return replace(take, rotations=with_world_rotations(take.rotations, world))
