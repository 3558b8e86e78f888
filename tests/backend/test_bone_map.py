import numpy as np
import pytest
from humor_backend.body.bone_map import map_bones
from humor_backend.body.shape import Shape, rest_joints
from humor_backend.body.skeleton import JOINT, JOINT_NAMES, PARENTS
from humor_backend.errors import HumorError

REST = rest_joints(Shape())[:22]
OURS = {name: JOINT[name] for name in JOINT_NAMES[:22]}
PARTS = "pelvis spine1 spine2 spine3 neck head hip knee ankle foot collar shoulder elbow wrist"
# The pattern of a limb's name, the words for left and right, and the words for PARTS.
FAMILIES = {
    "mixamo": (
        "mixamorig:{side}{part}",
        "Left Right",
        "Hips Spine Spine1 Spine2 Neck Head UpLeg Leg Foot ToeBase Shoulder Arm ForeArm Hand",
    ),
    "unreal": (
        "{part}_{side}",
        "l r",
        "pelvis spine_01 spine_02 spine_03 neck_01 head "
        "thigh calf foot ball clavicle upperarm lowerarm hand",
    ),
    "rigify": (
        "DEF-{part}.{side}",
        "L R",
        "spine spine.001 spine.002 spine.003 neck head "
        "thigh shin foot toe shoulder upper_arm forearm hand",
    ),
    "asf": (
        "{side}{part}",
        "l r",
        "root lowerback upperback thorax lowerneck head "
        "femur tibia foot toes clavicle humerus radius hand",
    ),
    "biped": (
        "Bip01 {side} {part}",
        "L R",
        "Pelvis Spine Spine1 Spine2 Neck Head Thigh Calf Foot Toe0 Clavicle UpperArm Forearm Hand",
    ),
    "smpl": ("{side}_{part}", "left right", PARTS),
}


def names_in(family):
    pattern, sides, words = FAMILIES[family]
    side = dict(zip(("left", "right"), sides.split(), strict=True))
    word = dict(zip(PARTS.split(), words.split(), strict=True))
    split = (name.rpartition("_") for name in OURS)
    return [pattern.format(side=side[s], part=word[p]) if s else word[p] for s, _, p in split]


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_of_names_is_mapped_in_any_letter_case(family, case):
    assert map_bones([case(name) for name in names_in(family)], PARENTS[:22], REST) == OURS


@pytest.mark.parametrize("seed", range(5))
def test_order_unit_twist_bones_and_controls_do_not_matter(seed):
    names, parents, joints = names_in("unreal"), list(PARENTS[:22]), list(REST)
    for child in (JOINT["left_wrist"], JOINT["right_knee"], JOINT["right_elbow"]):
        names += [f"twist_{names[parents[child]]}", f"ik_{names[child]}"]
        joints += [(REST[child] + REST[parents[child]]) / 2, REST[child]]
        parents += [parents[child], -1]
        parents[child] = len(parents) - 2
    order = np.random.default_rng(seed).permutation(len(names)).tolist()
    found = map_bones(
        [names[n] for n in order],
        [order.index(parents[n]) if parents[n] >= 0 else -1 for n in order],
        100 * np.array(joints)[order],
    )
    assert {name: order[index] for name, index in found.items()} == OURS


def test_missing_limbs_and_loose_limbs_are_named():
    names = names_in("unreal")
    with pytest.raises(HumorError, match="no left arm"):
        map_bones([name.replace("hand_l", "claw") for name in names], PARENTS[:22], REST)
    with pytest.raises(HumorError, match="no spine joins"):
        map_bones(names, [-1 if n == JOINT["spine1"] else PARENTS[n] for n in range(22)], REST)
    with pytest.raises(HumorError, match="no humanoid"):
        map_bones([], [], np.zeros((0, 3)))
