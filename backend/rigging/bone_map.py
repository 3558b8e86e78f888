"""The project's one bone mapper: which joint of another skeleton is which of ours.

Names only say where each limb ends and which side it is on. The joints between come from the
hierarchy, because their names cannot be trusted: "LeftShoulder" is a collar in one family of
skeletons and an upper arm in another, and "LeftLeg" is a shin or a thigh. Where names say
nothing, the skeleton's shape decides.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ..body.skeleton import JOINT, JOINT_NAMES, PARENTS, SIDES
from ..core.annotations import Float
from ..core.errors import HumorError
from ..core.rotations import length, perpendicular_part, unit
from .bone_tree import BoneTree, line_to
from .bones_by_shape import find_head, find_limbs, likely_limbs
from .finger_map import find_fingers

LIMB_PARTS = {"arm": ("shoulder", "elbow", "wrist"), "leg": ("hip", "knee", "ankle")}
MAX_BONES = 5000
_END_WORDS = {"arm": {"hand", "wrist"}, "leg": {"foot", "ankle"}}
_MID_LIMB_WORDS = {"twist", "roll", "share", "wrist"}
_LONG_BONE = re.compile("(upper|lower|fore)(arm|leg)|thigh|shin|calf|elbow|knee")
_TOE_WORDS = {"toe", "toes", "ball"}
_LENGTH_RATIO = 2.2  # that a limb's two bones can have


def map_bones(
    names: Sequence[str],
    parents: Sequence[int],
    joints: Float[np.ndarray, "N 3"],
    tails: Float[np.ndarray, "N 3"] | None = None,
) -> dict[str, int]:
    """For each of our joints that the skeleton has, its index there.

    `joints` is any one pose; if names do not help, one in which the body is about straight. The
    pelvis, spine3 (the bone that carries the arms) and the three joints of each limb are always
    found; spine1, spine2, neck, head, collars, feet and fingers may not be.
    """
    if len(names) > MAX_BONES:
        raise HumorError(f"has over {MAX_BONES} bones, the limit. Use a skeleton with fewer.")
    tree = BoneTree(names, parents, joints, tails)
    found = _limbs_by_name(tree)
    if _missing_limbs(found):
        by_shape = _limbs_by_shape(tree)
        # A part of a body is better known by its names.
        found = by_shape if not (found and _missing_limbs(by_shape)) else found
    if missing := _missing_limbs(found):
        raise HumorError(
            f"is no humanoid skeleton that can be mapped: found no {', '.join(missing)}. "
            "Each limb needs two bones and then a hand or foot, best named like LeftHand or foot.R."
        )
    for side in SIDES:
        ball = _ball(tree, found[f"{side}_knee"], found[f"{side}_ankle"])
        if ball is not None:
            found[f"{side}_foot"] = ball
        for finger, chain in find_fingers(tree, found[f"{side}_wrist"]).items():
            found |= {f"{side}_{finger}{n}": joint for n, joint in enumerate(chain, 1)}
    return found | _trunk(tree, found)


def check_map(bones: Mapping[str, int], names: Sequence[str], parents: Sequence[int]) -> None:
    """Refuses a map that somebody has edited into one that no body has."""
    missing = _missing_limbs(bones) + [j for j in ("pelvis", "spine3") if j not in bones]
    if missing:
        raise HumorError(f"has no {', '.join(missing)} in its bone map. Choose the missing bones.")
    used: dict[int, str] = {}
    for joint in (name for name in JOINT_NAMES if name in bones):
        bone, other = bones[joint], used.setdefault(bones[joint], joint)
        if other != joint and (other, joint) != ("pelvis", "spine3"):
            raise HumorError(f"has {names[bone]} as both {other} and {joint}. Choose another bone.")
        ours = (JOINT_NAMES[above] for above in line_to(PARENTS[JOINT[joint]], PARENTS)[::-1])
        above = next((name for name in ours if name in bones), None)
        line = line_to(bone, parents)
        # A pelvis may be a branch beside the spine.
        if above == "pelvis" and line[0] == line_to(bones[above], parents)[0]:
            continue
        if above and bones[above] not in line:
            raise HumorError(
                f"has {names[bone]} as its {joint}, which does not hang from its {above}, "
                f"{names[bones[above]]}. Choose bones of one chain."
            )


def _missing_limbs(found: Mapping[str, int]) -> list[str]:
    return [
        f"{side} {kind}"
        for kind, parts in LIMB_PARTS.items()
        for side in SIDES
        if any(f"{side}_{part}" not in found for part in parts)
    ]


def _limbs_by_name(tree: BoneTree) -> dict[str, int]:
    found: dict[str, int] = {}
    for kind, words in _END_WORDS.items():
        ends = [_limb_end(tree, side, words) for side in SIDES]
        lines = [[] if end is None else tree.line(end) for end in ends]
        for side, line, other in zip(SIDES, lines, lines[::-1], strict=True):
            chain = [joint for joint in line if joint not in other]
            if joints := _long_bones(tree, chain):
                found |= _limb(side, kind, chain, joints)
    return found


def _limbs_by_shape(tree: BoneTree) -> dict[str, int]:
    found: dict[str, int] = {}
    for (side, kind), limb in find_limbs(tree).items():
        # An arm without a hand must not be read as beginning at its collar.
        if not _LONG_BONE.search("".join(tree.words[limb.joints[-1]])):
            found |= _limb(side, kind, limb.chain, limb.joints)
    return found


def _limb(side: str, kind: str, chain: list[int], joints: Sequence[int]) -> dict[str, int]:
    found = {f"{side}_{part}": joint for part, joint in zip(LIMB_PARTS[kind], joints, strict=True)}
    if kind == "arm" and chain[0] != joints[0]:
        found[f"{side}_collar"] = chain[0]
    return found


def _limb_end(tree: BoneTree, side: str, parts: set[str]) -> int | None:
    """The first joint down a limb that is named as its hand or foot."""
    named = [
        joint
        for joint, words in enumerate(tree.words)
        if parts & set(words) and side in tree.sides(joint) and not tree.is_helper(joint)
    ]
    firsts = [joint for joint in named if not set(tree.line(joint)[:-1]) & set(named)]
    if not firsts:
        return None
    end = max(firsts, key=lambda joint: len(tree.line(joint)))
    # The hand proper may follow a "wrist" that is a twist joint halfway down the forearm.
    if "wrist" in tree.words[end]:
        return next((j for j in tree.children[end] if "hand" in tree.words[j]), end)
    return end


def _long_bones(tree: BoneTree, chain: list[int]) -> Sequence[int]:
    """The two long bones of a chain and its end, or nothing."""
    bones = [
        joint
        for joint, child in pairwise(chain)
        if tree.apart(joint, child) and not _continues_parent(tree, joint)
    ]
    named = [*bones[-2:], chain[-1]] if len(bones) > 1 else []
    lengths = [tree.distance(*bone) for bone in pairwise(named)]
    if not chain or (named and max(lengths) < _LENGTH_RATIO * min(lengths)):
        return named
    limbs = likely_limbs(tree, chain, chain[-1])
    return limbs[0].joints if limbs else named


def _continues_parent(tree: BoneTree, joint: int) -> bool:
    """Whether the joint only splits a long bone: a twist bone, 'thigh.L.001' or 'upperleg02'."""
    words, before = tree.words[joint], tree.words[tree.parents[joint]]
    if words and words[:-1] == before and words[-1].startswith("0"):
        return True
    letters = [[word for word in name if not word.isdigit()] for name in (words, before)]
    if letters[0] == letters[1] and _LONG_BONE.search("".join(words)):
        return True
    return bool(_MID_LIMB_WORDS & set(words))


def _ball(tree: BoneTree, knee: int, ankle: int) -> int | None:
    ahead = [
        joint
        for joint in tree.below(ankle)
        if tree.apart(ankle, joint) and not (tree.is_helper(joint) or "share" in tree.words[joint])
    ]
    named = [joint for joint in ahead if _TOE_WORDS & set(tree.words[joint])]
    firsts = [joint for joint in named or ahead if tree.parents[joint] not in (named or ahead)]
    # Five toes with no joint in common cannot be bent as one.
    if not firsts or len(firsts) > 3:
        return None
    shin = unit(tree.joints[ankle] - tree.joints[knee])
    out = length(perpendicular_part(tree.joints[firsts] - tree.joints[ankle], shin))
    return firsts[0 if named else int(out.argmax())]


def _trunk(tree: BoneTree, limbs: dict[str, int]) -> dict[str, int]:
    pelvis = tree.fork(limbs["left_hip"], limbs["right_hip"])
    chest = tree.fork(limbs["left_shoulder"], limbs["right_shoulder"])
    if pelvis is None or chest is None or tree.fork(pelvis, chest) is None:
        raise HumorError("has limbs that no spine joins. Parent them all under one root bone.")
    found = {"pelvis": pelvis, "spine3": chest}
    named = (j for j in tree.below(chest) if "head" in tree.words[j] and not tree.is_helper(j))
    head = next(named, None)
    head = find_head(tree, chest, limbs) if head is None else head
    if head is not None:
        found["head"] = head
        if neck := tree.chain(chest, head)[:-1]:
            found["neck"] = neck[0]
    spine = [j for j in tree.line(chest)[:-1] if j not in tree.line(pelvis)]
    if spine:
        found["spine1"] = spine[0]
    if len(spine) > 1:
        found["spine2"] = spine[len(spine) // 2]
    return found
