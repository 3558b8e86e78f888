"""The bone mapper on rigs that are not built like a plain human's, and its doubts."""

import json

import numpy as np
import odd_rigs
import pytest
from humor_backend.core.errors import HumorError
from humor_backend.formats.motions import read_motion
from humor_backend.rigging.bone_map import check_map, map_bones
from humor_backend.rigging.bone_tree import BoneTree, words_of
from humor_backend.rigging.from_skeleton import take_from_skeleton
from humor_backend.rigging.map_doubts import rest_pose_doubts, skeleton_doubts
from humor_backend.rigging.skeleton_motion import SkeletonMotion
from odd_rigs import RIGS, arrays

HUMAN = RIGS["human"][0]


def mapped(bones, names=None):
    """The map by the bones' own names, and its doubts. The mapper sees `names` if given."""
    own, *rest = arrays(bones)
    found, tree = map_bones(names or own, *rest), BoneTree(names or own, *rest)
    check_map(found, own, rest[0])
    doubts = skeleton_doubts(tree, found) | rest_pose_doubts(tree, found)
    return {joint: own[bone] for joint, bone in found.items()}, doubts


def limbs(found):
    parts = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle", "pelvis")
    return {joint: name for joint, name in found.items() if joint.endswith(parts)}


def standing_still(bones):
    names, parents, joints, *_ = arrays(bones)
    offsets = joints - joints[parents] * (np.array(parents) >= 0)[:, None]
    rotations = np.tile(np.eye(3), (10, len(names), 1, 1))
    positions, times = np.tile(joints, (10, 1, 1)), np.arange(10) / 30
    return SkeletonMotion(tuple(names), tuple(parents), offsets, positions, rotations, times)


@pytest.mark.parametrize("kind", RIGS)
def test_it_is_mapped_by_name_without_doubt_and_its_limbs_by_shape(kind):
    bones, truth = RIGS[kind]
    assert mapped(bones) == (truth, {})
    assert limbs(mapped(bones, [""] * len(bones))[0]) == limbs(truth)


@pytest.mark.parametrize("kind", RIGS)
def test_made_up_tails_and_a_characters_name_do_not_matter(kind):
    bones, truth = RIGS[kind]
    bones = [bone | {"tail": bone["head"] + [0, 0, 0.1]} for bone in bones]
    assert mapped(bones, [f"ShadowCape {bone['name']}" for bone in bones]) == (truth, {})


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("mmd", "左=L_ 右=R_ 手捩=wrist_twist 腕捩=arm_twist 手首=wrist 足首=ankle 腕=arm 足=leg"),
        ("human", "Thigh=太もも Shin=すね Foot=足 UpperArm=上腕 Forearm=前腕 Hand=手"),
        ("digitigrade", "Shin=Calf Hock=HorseLink"),
        ("digitigrade", "Thigh=Leg1 Shin=Leg2 Hock=Leg3"),
        ("digitigrade", "Shin=Thigh2 Hock=Shin"),
        ("digitigrade", "Foot=Paw"),
        ("loose feet", "Thigh=UpLeg Shin=Leg"),
        ("wings", "Wing=翼"),
        ("wings", "WingBase=Wings Wing=Back"),
    ],
)
def test_other_names_for_the_same_bones_give_the_same_limbs(kind, words):
    bones, truth = RIGS[kind]
    names = [bone["name"] for bone in bones]
    for old, new in (pair.split("=") for pair in words.split()):
        names = [name if name.startswith("Wings") else name.replace(old, new) for name in names]
    found, doubts = mapped(bones, names)
    assert (limbs(found), doubts) == (limbs(truth), {})


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("左ひざ", "left knee"),
        ("手首.R", "wrist r"),
        ("右足ＩＫ", "right thigh ik"),
        ("腕捩_L", "twist l"),
        ("左人差指２", "left index 2"),
        ("手袋右", "right 手袋"),
    ],
)
def test_japanese_names_are_read(name, words):
    assert words_of(name) == words.split()


def test_the_shared_cases_are_mapped_without_doubt(shared_data):
    for path in (shared_data / "cases" / "rigs").glob("*.json"):
        found, doubts = mapped(json.loads(path.read_text(encoding="utf-8")))
        assert not doubts, path
        assert found["pelvis"] in ("Hips", "下半身", "Bip01 Pelvis")
        assert found["left_hip"] in ("Thigh.L", "UpperLeg.L", "左足", "Bip01 L Thigh")
        assert found["left_shoulder"] in ("UpperArm.L", "左腕", "Bip01 L UpperArm")
    with pytest.raises(HumorError, match=r"quadruped\.bvh.*all fours"):
        read_motion(shared_data / "cases" / "files" / "quadruped.bvh")


def moved(**heads):
    return [
        bone | {"head": heads.get(bone["name"].replace(".", ""), bone["head"])} for bone in HUMAN
    ]


def mirrored(*words):
    chosen = (bone["name"].startswith(words) for bone in HUMAN)
    return [
        bone | {end: bone[end] * [-1, 1, 1] for end in ("head", "tail") if flip}
        for bone, flip in zip(HUMAN, chosen, strict=True)
    ]


@pytest.mark.parametrize(
    ("bones", "joint", "reason"),
    [
        (odd_rigs.HARPY, "left_shoulder", "says wing"),
        (odd_rigs.FOUR_ARMS, "right_shoulder", "Another pair"),
        (mirrored(""), "left_ankle", "may be swapped"),
        (mirrored("Thigh", "Shin", "Foot", "Toe"), "left_hip", "side of the right leg"),
        (moved(ShinL=[0.1, 0, 0.72]), "left_hip", "twice as long"),
        (moved(HandL=[0.68, 0, 0.98]), "right_elbow", "differ in length"),
        (moved(ShinL=[0.1, 0.15, 0.5]), "left_knee", "bends backwards"),
    ],
)
def test_a_map_that_makes_no_sense_is_doubted(bones, joint, reason):
    assert reason in mapped(bones)[1][joint]


def test_a_motion_file_tells_its_doubts_and_a_quadruped_is_refused_named_or_not():
    assert "says wing" in " ".join(take_from_skeleton(standing_still(odd_rigs.HARPY)).notes)
    bones = odd_rigs.parsed(odd_rigs.QUADRUPED)[0]
    with pytest.raises(HumorError, match="all fours"):
        take_from_skeleton(standing_still(bones))
    with pytest.raises(HumorError, match="all fours"):
        mapped(bones, [""] * len(bones))
