from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.skeleton import JOINT
from humor_backend.core.rotations import (
    Y,
    angle_between,
    inverse,
    matrix_to_rotvec,
    rotvec_to_matrix,
)
from humor_backend.motion.foot_lock import clear_long_toes
from humor_backend.rigging.binding import Binding
from humor_backend.rigging.bone_map import map_bones
from humor_backend.rigging.from_skeleton import take_from_skeleton
from humor_backend.rigging.hinges import with_hinged_limbs
from humor_backend.rigging.skeleton_motion import RestPose, SkeletonMotion
from made_rigs import FAMILIES, a_pose, made_skeleton, striding_take

TAKE = striding_take("humor_backend")
ENDS = [JOINT[f"{side}_{part}"] for side in ("left", "right") for part in ("wrist", "ankle")]


def bound(family, rotation=None, scale=1.0):
    names, parents, joints, _ = made_skeleton("humor_backend", family, a_pose("humor_backend"))
    joints = scale * joints @ (np.eye(3) if rotation is None else rotation).T
    rest = RestPose(tuple(names), tuple(parents), joints, joints, np.zeros(3))
    return Binding.at_rest(rest, map_bones(names, parents, joints), {})


def as_motion(binding, posed):
    rest, count = binding.rest, len(TAKE.times)
    bones, still = range(len(rest.names)), np.tile(np.eye(3), (count, 1, 1))
    parents = np.array(rest.parents)
    return SkeletonMotion(
        rest.names,
        rest.parents,
        rest.heads - rest.heads[parents] * (parents >= 0)[:, None],
        np.stack([posed.heads.get(bone, np.zeros((count, 3))) for bone in bones], 1),
        np.stack([posed.rotations.get(bone, still) for bone in bones], 1),
        TAKE.times,
    )


@pytest.mark.parametrize("tips", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_rig_plays_the_take_whatever_its_rest_pose_facing_and_size(family, tips):
    yaw, size = np.random.default_rng([tips, len(family)]).uniform(-2.5, 2.5, 2)
    rotation = rotvec_to_matrix(np.array([[tips * np.pi / 2, 0, 0], [0, 0, yaw]]))
    binding, scale = bound(family, rotation[0] @ rotation[1], 10**size), 10**size
    # Of two spine bones in the middle, either may be ours.
    assert (
        np.delete(np.abs(binding.joints / scale - TAKE.rest_joints), JOINT["spine2"], 0).max()
        < 1e-3
    )
    take = replace(TAKE, rest_joints=binding.joints / scale)
    posed = binding.posed(take, scale, floor=0.5)
    for name, bone in binding.bones.items():
        error = np.abs((posed.heads[bone] - [0, 0, 0.5]) / scale - take.joints[:, JOINT[name]])
        # A spare spine bone shares the bend, which moves the chest a little.
        assert error.max() < (1e-6 if name.endswith(("knee", "ankle", "foot")) else 0.015), name
    back = binding.take_of(as_motion(binding, posed), take.shape, scale, floor=0.5)
    assert np.abs(back.joints - take.joints).max() < 1e-6


def test_animated_fingers_of_a_skeleton_reach_its_take():
    binding = bound("vrm")
    take = take_from_skeleton(as_motion(binding, binding.posed(TAKE, 1, 0)))
    for name in ("left_wrist", "left_index2", "right_pinky1"):
        ours, theirs = (t.world_rotations[:, JOINT[name]] for t in (take, TAKE))
        assert np.abs(matrix_to_rotvec(inverse(ours) @ theirs)).max() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_hinged_limbs_keep_hands_and_feet_in_place(seed):
    noise = rotvec_to_matrix(np.random.default_rng(seed).normal(0, 0.1, (52, 3)))
    loose = replace(TAKE, rotations=TAKE.rotations @ noise)
    hinged = with_hinged_limbs(loose)
    assert np.abs(hinged.joints[:, ENDS] - loose.joints[:, ENDS]).max() < 1e-6
    assert np.allclose(hinged.world_rotations[:, ENDS], loose.world_rotations[:, ENDS])
    knees = matrix_to_rotvec(hinged.rotations[:, JOINT["left_knee"]])
    assert np.abs(knees[:, 1:]).max() < 1e-6
    assert angle_between(knees, np.array([1.0, 0, 0])).max() < 1e-3


def test_long_toes_stay_out_of_the_floor():
    ankle, ball, rotations = JOINT["left_ankle"], JOINT["left_foot"], TAKE.rotations.copy()
    rotations[:, ankle] = rotations[:, ankle] @ rotvec_to_matrix(np.array([0.5, 0, 0]))
    tiptoe = replace(TAKE, rotations=rotations, root=TAKE.root + np.array([0, 0, 0.06]))

    def lowest_tip(take):
        return (take.joints[:, ball] - 0.2 * take.world_rotations[:, ball] @ Y)[:, 2].min()

    assert lowest_tip(tiptoe) < -0.03
    assert lowest_tip(clear_long_toes(tiptoe, 0.2)) > 0
