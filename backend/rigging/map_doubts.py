"""Checks a bone map for sense. A doubt says why a joint's bone may be the wrong one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ..body.skeleton import JOINT, SIDES
from ..core.annotations import Float
from ..core.rotations import length, perpendicular_part, unit
from .bone_map import LIMB_PARTS
from .bone_tree import BoneTree
from .bones_by_name import END_WORDS, LENGTH_RATIO, limb_ends
from .bones_by_shape import on_all_fours, spare_limbs
from .loose_bones import TRUNK, distance_to_bone
from .t_pose import middle

Bones = Mapping[str, int]
Found = Iterator[tuple[Sequence[str], str]]  # joints, and what is odd about them

_LIMBS = {
    (side, kind): [f"{side}_{part}" for part in parts]
    for kind, parts in LIMB_PARTS.items()
    for side in SIDES
}
_OTHER: dict[str, str] = dict(zip(SIDES, SIDES[::-1], strict=True))
_ASYMMETRY = 1.3  # between the lengths of a left bone and a right one
_ARMS_IN_LEGS = (0.35, 1.8)
_HIPS_APART = 1.0  # in legs
# Names that no family of skeletons gives to this part.
_MISNOMERS = {
    "shoulder": re.compile("clavicle|collar|forearm|lowerarm|elbow|leg|thigh"),
    "elbow": re.compile("clavicle|collar|upperarm|shoulder|leg|knee|shin|calf"),
    "hip": re.compile("shin|calf|knee|lowerleg|arm"),
    "knee": re.compile("hock|ankle|foot|arm|elbow"),
}


def is_quadruped(joints: Float[np.ndarray, "*batch N 3"], bones: Bones) -> np.ndarray:
    return on_all_fours(*(middle(joints, bones, p) for p in ("hip", "ankle", "shoulder", "wrist")))


def skeleton_doubts(tree: BoneTree, bones: Bones) -> dict[str, str]:
    """From names and lengths, which hold in any pose."""
    return _by_joint(_names(tree, bones), _proportions(tree, bones), _rivals(tree, bones))


def rest_pose_doubts(tree: BoneTree, bones: Bones) -> dict[str, str]:
    """Of a body that stands."""
    return _by_joint(_sides(tree, bones))


def skin_doubts(
    tree: BoneTree, bones: Bones, skin: Mapping[int, Float[np.ndarray, " 3"]]
) -> dict[str, str]:
    """`skin` has the centroid of the vertices that each bone moves."""
    return _by_joint(_skin(tree, bones, skin))


def doubt_notes(doubts: Mapping[str, str], bones: Bones, names: Sequence[str]) -> list[str]:
    """One for each reason."""
    rows: dict[str, list[str]] = {}
    for joint, reason in doubts.items():
        rows.setdefault(reason, []).append(f"{joint} ({names[bones[joint]]})")
    return [f"Doubtful in the bone map: {', '.join(r)}. {reason}" for reason, r in rows.items()]


def _by_joint(*checks: Found) -> dict[str, str]:
    doubts: dict[str, str] = {}
    for joints, reason in (found for check in checks for found in check):
        doubts |= {joint: reason for joint in joints if joint not in doubts}
    return doubts


def _lengths(tree: BoneTree, bones: Bones, side: str, kind: str) -> Float[np.ndarray, " 2"]:
    return length(np.diff(tree.joints[[bones[joint] for joint in _LIMBS[side, kind]]], axis=0))


def _names(tree: BoneTree, bones: Bones) -> Found:
    for joint in (joint for limb in _LIMBS.values() for joint in limb):
        bone, part = bones[joint], joint.partition("_")[2]
        if appendage := tree.appendage(bone):
            yield [joint], f"The name says {appendage}, and not arm or leg."
        if part in _MISNOMERS and any(map(_MISNOMERS[part].fullmatch, _terms(tree.words[bone]))):
            yield [joint], "The name is that of another part of the body."
        if "head" in bones and bones["head"] in tree.line(bone):
            yield [joint], "The limb hangs from the head."


def _terms(words: list[str]) -> list[str]:
    return [*words, *map("".join, pairwise(words))]


def _proportions(tree: BoneTree, bones: Bones) -> Found:
    lengths = {limb: _lengths(tree, bones, *limb) for limb in _LIMBS}
    for (side, kind), joints in _LIMBS.items():
        own, other = lengths[side, kind], lengths[_OTHER[side], kind]
        if own.max() > LENGTH_RATIO * own.min():
            yield joints[:2], "One bone of the limb is over twice as long as the other."
        for joint, first, second in zip(joints, own, other, strict=False):
            if max(first, second) > _ASYMMETRY * min(first, second):
                yield [joint], "Left and right differ in length."
    for side in SIDES:
        arm, leg = (lengths[side, kind].sum() for kind in ("arm", "leg"))
        if not _ARMS_IN_LEGS[0] * leg < arm < _ARMS_IN_LEGS[1] * leg:
            reason = f"The arm is far too {'long' if arm > leg else 'short'} for the leg."
            yield [_LIMBS[side, kind][0] for kind in LIMB_PARTS], reason
        if tree.distance(bones["left_hip"], bones["right_hip"]) > _HIPS_APART * leg:
            yield [f"{side}_hip"], "The legs begin farther apart than they are long."


def _rivals(tree: BoneTree, bones: Bones) -> Found:
    """A second pair of arms or legs, or wings that are not named so."""
    trunk = {bone for joint in ("pelvis", "spine3") for bone in tree.line(bones[joint])}
    for kind in LIMB_PARTS:
        joints = _LIMBS["left", kind]
        end, size = bones[joints[2]], _lengths(tree, bones, "left", kind).sum()
        if END_WORDS[kind] & set(tree.words[end]):
            others = [
                other
                for side in tree.sides(end)
                for other in limb_ends(tree, side, kind)
                if sum(side in tree.sides(above) for above in tree.line(other)) > 2
            ]
        elif kind == "arm":
            others = [
                limb.joints[2]
                for limb in spare_limbs(tree, [bones[j] for j in bones if j not in TRUNK])
                if sum(limb.lengths) > 0.7 * size
                and tree.parents[limb.chain[0]] in trunk - {*tree.line(bones["pelvis"])}
            ]
        else:
            others = []
        if any(tree.deforms[other] and tree.distance(other, end) > 0.2 * size for other in others):
            reason = f"Another pair of limbs could be the {kind}s, and stays still."
            yield [_LIMBS[side, kind][0] for side in SIDES], reason


def _sides(tree: BoneTree, bones: Bones) -> Found:
    points = tree.joints
    hips, shoulders = (
        points[bones[f"left_{part}"]] - points[bones[f"right_{part}"]]
        for part in ("hip", "shoulder")
    )
    if hips @ shoulders < 0:
        starts = [joints[0] for joints in _LIMBS.values()]
        yield starts, "The left arm is on the side of the right leg."
        return
    if "left_collar" not in bones and length(shoulders) < 0.8 * length(hips):
        yield [f"{side}_shoulder" for side in SIDES], "It begins at the spine, as a collar does."
    up = unit(middle(points, bones, "shoulder") - middle(points, bones, "ankle"))
    forward = unit(np.cross(hips + shoulders, up))
    for side in SIDES:
        joints = _LIMBS[side, "leg"]
        hip, knee, ankle = points[[bones[joint] for joint in joints]]
        ball, leg = bones.get(f"{side}_foot"), _lengths(tree, bones, side, "leg").sum()
        toes = (tree.tails[bones[joints[2]]] if ball is None else points[ball]) - ankle
        bulge = perpendicular_part(knee - hip, unit(ankle - hip)) @ forward / leg
        # A tail may be made up, so it counts only if the knee does not contradict it.
        if toes @ forward < -0.04 * leg and (ball is not None or bulge < -0.005):
            yield joints, "The feet point backwards, so left and right may be swapped."
        if bulge < -0.08:
            yield joints[1:2], "The knee bends backwards, and will be bent forwards."


def _skin(tree: BoneTree, bones: Bones, skin: Mapping[int, Float[np.ndarray, " 3"]]) -> Found:
    ends = {
        joint: tree.joints[[bones[joint], bones[end]]]
        for limb in _LIMBS.values()
        for joint, end in pairwise(limb)
    }
    mapped = {bone for joint, bone in bones.items() if joint in JOINT}
    # Twist bones and second chains may have the weights in a mapped bone's place.
    owners = {b: next((a for a in tree.line(b)[::-1] if a in mapped), None) for b in skin}
    bare = [
        joint
        for joint in ends
        if bones[joint] not in owners.values()
        and all(tree.apart(bone, bones[joint]) for bone in skin)
    ]
    # A mesh that moves with few of the limbs is only a part of the character.
    if len(bare) <= len(ends) / 2:
        yield bare, "No mesh is skinned to it."
    for joint in (joint for joint in ends if bones[joint] in skin):
        side, _, part = joint.partition("_")
        own, other = (
            distance_to_bone(skin[bones[joint]], *ends[f"{each}_{part}"])
            for each in (side, _OTHER[side])
        )
        if other < 0.5 * own:
            yield [joint], "It moves the mesh of the other side."
        elif own > 1.5 * length(ends[joint][1] - ends[joint][0]):
            yield [joint], "The mesh that it moves lies far from it."
