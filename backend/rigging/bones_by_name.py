"""The bone mapper's search for the limbs whose hands and feet are named."""

import re
from collections.abc import Sequence
from itertools import pairwise

from ..body.skeleton import SIDES
from .bone_tree import BoneTree
from .bones_by_shape import likely_limbs

# By side and by "arm" or "leg": the chain from under the trunk, and its three joints.
Limbs = dict[tuple[str, str], tuple[list[int], Sequence[int]]]

END_WORDS = {"arm": {"hand", "wrist"}, "leg": {"foot", "ankle"}}
LENGTH_RATIO = 2.2  # that a limb's two bones can have
_MID_LIMB_WORDS = {"share", "wrist"}
_LONG_BONE = re.compile("(upper|lower|fore)(arm|leg)|thigh|shin|calf|elbow|knee")
_THIGH = re.compile("thigh|up(per)?leg|femur")
_OF_LIMB = {"arm": re.compile("arm|elbow"), "leg": re.compile("leg|thigh|shin|calf|knee|hock")}


def named_limbs(tree: BoneTree, appendages: bool) -> Limbs:
    """Without `appendages`, a hand on a wing is no hand."""
    found: Limbs = {}
    for kind in END_WORDS:
        ends = [limb_ends(tree, side, kind, appendages) for side in SIDES]
        lines = [tree.line(end[0]) if end else [] for end in ends]
        for side, line, other in zip(SIDES, lines, lines[::-1], strict=True):
            chain = [joint for joint in line if joint not in other]
            if joints := _long_bones(tree, chain):
                found[side, kind] = chain, joints
    return found


def limb_ends(tree: BoneTree, side: str, kind: str, appendages: bool = False) -> list[int]:
    """The first joints down their limbs that are named as a hand or foot, the likeliest first."""
    named = [
        joint
        for joint, words in enumerate(tree.words)
        if END_WORDS[kind] & set(words)
        and side in tree.sides(joint)
        and not (tree.is_helper(joint) or tree.is_twist(joint))
        and (appendages or not tree.appendage(joint))
    ]

    def rank(joint: int) -> tuple[int, ...]:
        line = tree.line(joint)
        on_limb = sum(side in tree.sides(above) for above in line) > 2
        # An exported control rig has lost its flags, but not its names.
        words = tree.words[joint]
        return tree.deforms[joint], on_limb, "def" in words, -len(words), len(line)

    def proper(end: int) -> int:
        """The hand may follow a "wrist" that is a twist joint halfway down the forearm."""
        hands = (j for j in tree.children[end] if "hand" in tree.words[j] and j in named)
        return next(hands, end) if "wrist" in tree.words[end] else end

    firsts = [joint for joint in named if not set(tree.line(joint)[:-1]) & set(named)]
    return [proper(end) for end in sorted(firsts, key=rank, reverse=True)]


def with_named_ends_attached(tree: BoneTree) -> BoneTree:
    """Hangs the hands and feet that are parented elsewhere, as for IK, from their limbs."""
    return tree.relinked(_links_by_name(tree))


def is_hand(tree: BoneTree, joint: int) -> bool:
    return bool(END_WORDS["arm"] & set(tree.words[joint]))


def is_long_bone(tree: BoneTree, joint: int) -> bool:
    return bool(_LONG_BONE.search("".join(tree.words[joint])))


def is_thigh(tree: BoneTree, joint: int) -> bool:
    return bool(_THIGH.search("".join(tree.words[joint])))


def _links_by_name(tree: BoneTree) -> dict[int, int]:
    """Importers make tails up, so a limb's last bone need not reach its hand or foot."""
    links = {}
    for side, kind in ((side, kind) for side in SIDES for kind in END_WORDS):
        limb = {
            joint
            for joint, words in enumerate(tree.words)
            if side in tree.sides(joint)
            and _OF_LIMB[kind].search("".join(words))
            and not (tree.is_helper(joint) or tree.is_twist(joint) or tree.appendage(joint))
        }
        for end in limb_ends(tree, side, kind)[:1]:
            lower = [j for j in sorted(limb) if limb & {*tree.line(j)[:-1]} and tree.apart(j, end)]
            if lower and not limb & {*tree.line(end)[:-1]}:
                links[end] = max(lower, key=lambda j: (tree.deforms[j], -tree.distance(j, end)))
    return links


def _long_bones(tree: BoneTree, chain: list[int]) -> Sequence[int]:
    """The two long bones of a chain and its end, or nothing."""
    bones = [
        joint
        for joint, child in pairwise(chain)
        if tree.apart(joint, child) and not _continues_parent(tree, joint)
    ]
    named = [*bones[-2:], chain[-1]] if len(bones) > 1 else []
    lengths = [tree.distance(*bone) for bone in pairwise(named)]
    if not chain or (named and max(lengths) < LENGTH_RATIO * min(lengths)):
        return named
    limbs = likely_limbs(tree, chain, chain[-1])
    return limbs[0].joints if limbs else named


def _continues_parent(tree: BoneTree, joint: int) -> bool:
    """Whether the joint only splits a long bone: a twist bone, 'thigh.L.001' or 'upperleg02'."""
    words, before = tree.words[joint], tree.words[tree.parents[joint]]
    if words and words[:-1] == before and words[-1].startswith("0"):
        return True
    letters = [[word for word in name if not word.isdigit()] for name in (words, before)]
    if letters[0] == letters[1] and is_long_bone(tree, joint):
        return True
    return tree.is_twist(joint) or bool(_MID_LIMB_WORDS & set(words))
