from contextlib import suppress
from dataclasses import replace

import made_rigs
import numpy as np
import pytest
from humor_backend.body.kinematics import forward_kinematics
from humor_backend.body.shape import Shape, rest_joints
from humor_backend.body.skeleton import JOINT, JOINT_NAMES, PARENTS
from humor_backend.core.errors import HumorError
from humor_backend.core.rotations import rotvec_to_matrix
from humor_backend.formats.bvh import read_bvh
from humor_backend.rigging.bone_map import check_map, map_bones
from humor_backend.rigging.source_motion import mapped_bones
from hypothesis import given
from hypothesis import strategies as st
from made_rigs import a_pose, made_skeleton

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


def unnamed(names, parents, joints, seed):
    """The map of a shuffled, rotated and scaled copy without descriptive names."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(names)).tolist()
    found = map_bones(
        [f"Bone.{n:03}" for n in range(len(names))],
        [order.index(parents[n]) if parents[n] >= 0 else -1 for n in order],
        10 ** random.uniform(-2, 2) * joints[order] @ rotvec_to_matrix(random.normal(size=3)),
    )
    return {name: order[index] for name, index in found.items()}


@pytest.mark.parametrize("pose", [None, a_pose("humor_backend")], ids=["T", "A"])
@pytest.mark.parametrize("family", made_rigs.FAMILIES)
def test_whole_rigs_map_with_their_fingers_by_name_and_by_shape(family, pose):
    names, parents, joints, truth = made_skeleton("humor_backend", family, pose)
    if family == "daz":  # its spare spine bone is the middle one
        truth["spine2"] = names.index("abdomenUpper")
    assert map_bones(names, parents, joints) == truth
    for seed in range(3):
        assert unnamed(names, parents, joints, seed) == truth


def test_plaits_a_skirt_and_a_tail_are_no_limbs():
    _, parents, joints, truth = made_skeleton("humor_backend", "vrm")
    parents, joints = list(parents), list(joints)
    starts = [("head", [x, 0.08, 0.1], 0.16, 5) for x in (-0.1, 0.1)]
    starts += [("pelvis", [x, y, 0], 0.15, 4) for x in (-0.15, 0.15) for y in (-0.1, 0.1)]
    for joint, offset, step, count in [*starts, ("pelvis", [0, 0.12, 0], 0.2, 6)]:
        parents += [truth[joint], *range(len(joints), len(joints) + count - 1)]
        joints += [joints[truth[joint]] + offset - [0, 0, step * n] for n in range(count)]
    assert unnamed(parents, parents, np.array(joints), 0) == truth


def test_unnamed_captured_skeletons_map_as_the_named_ones(shared_data):
    for clip in ("127_03", "35_17", "13_11", "Male1_C03_Run"):
        motion = read_bvh(shared_data / "mocap" / f"{clip}.bvh.gz")
        named = mapped_bones(motion)
        found = mapped_bones(replace(motion, names=("",) * len(motion.names)))
        assert {name: found[name] for name in OURS if name in named}.items() <= named.items()


def test_missing_limbs_and_loose_limbs_are_named():
    names, parents = names_in("unreal"), list(PARENTS[:22])
    assert map_bones([name.replace("hand_l", "claw") for name in names], parents, REST) == OURS
    with pytest.raises(HumorError, match=r"no right arm\."):
        map_bones(names[:21], parents[:21], REST[:21])
    with pytest.raises(HumorError, match=r"no left arm, right arm\."):
        map_bones([""] * 16, parents[:16], REST[:16])
    with pytest.raises(HumorError, match="no spine joins"):
        map_bones(names, [-1 if n == JOINT["spine1"] else PARENTS[n] for n in range(22)], REST)
    for count in (0, 1, 40):
        with pytest.raises(HumorError, match="no left arm, right arm, left leg, right leg"):
            map_bones([""] * count, range(-1, count - 1), np.arange(count)[:, None] * np.ones(3))


def test_an_animal_on_all_fours_is_no_humanoid():
    rotvecs = np.zeros((22, 3))
    rotvecs[JOINT["spine1"], 0] = np.pi / 2
    joints = forward_kinematics(rotvec_to_matrix(rotvecs), REST[0], REST)[0]
    with pytest.raises(HumorError, match="no humanoid"):
        map_bones([""] * 22, PARENTS[:22], joints)


@given(st.integers(0, 10**6), st.integers(0, 60))
def test_any_tree_gets_a_valid_map_or_a_message(seed, count):
    random = np.random.default_rng(seed)
    parents = [int(random.integers(max(-1, n - 4), n)) for n in range(count)]
    names = [str(name) for name in random.choice([*names_in("unreal"), "", "x"], count)]
    with suppress(HumorError):
        found = map_bones(names, parents, random.integers(-2, 3, (count, 3)).astype(float))
        assert {"pelvis", "spine3", "left_wrist", "right_ankle"} <= found.keys()
        assert all(0 <= bone < count for bone in found.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"left_elbow": None}, "no left arm in its bone map"),
        ({"left_wrist": JOINT["right_wrist"]}, "hand_r as its left_wrist, which does not hang"),
        ({"neck": JOINT["spine3"]}, "spine_03 as both spine3 and neck"),
    ],
)
def test_an_edited_map_that_fits_no_body_is_refused(change, message):
    check_map(OURS, names_in("unreal"), PARENTS)
    edited = {name: bone for name, bone in (OURS | change).items() if bone is not None}
    with pytest.raises(HumorError, match=message):
        check_map(edited, names_in("unreal"), PARENTS)
