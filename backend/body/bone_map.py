"""The project's one bone mapper: which joint of another skeleton is which of ours.

Names only say where each limb ends and which side it is on. The joints between come from the
hierarchy, because their names cannot be trusted: "LeftShoulder" is a collar in one family of
skeletons and an upper arm in another, and "LeftLeg" is a shin or a thigh.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ..errors import HumorError
from .skeleton import SIDES

if TYPE_CHECKING:
    from jaxtyping import Float

_SIDE_WORDS = {"left": "left", "l": "left", "right": "right", "r": "right"}
_HAND_WORDS = ("hand", "wrist")
_FOOT_WORDS = ("foot", "ankle")
_PART_WORDS = "hand|wrist|foot|ankle|toe|ball"
_HELPER_WORDS = {"ik", "pole", "target", "ctrl", "control", "mch", "slot", "heel"}
_MID_LIMB_WORDS = {"twist", "roll", "share", "wrist"}
# A joint nearer than this to another, as a share of the skeleton's size, is the same point.
_SAME_POINT = 0.004


def map_bones(
    names: Sequence[str], parents: Sequence[int], joints: Float[np.ndarray, "N 3"]
) -> dict[str, int]:
    """For each of our body joints that the skeleton has, its index there.

    `joints` is any one pose. The pelvis, spine3 (the bone that carries the arms) and the three
    joints of each limb are always found; spine1, spine2, neck, head, collars and feet may not be.
    """
    tree = _Tree(names, parents, joints)
    hands = [tree.limb_end(side, _HAND_WORDS) for side in SIDES]
    feet = [tree.limb_end(side, _FOOT_WORDS) for side in SIDES]
    found: dict[str, int] = {}
    for side, chain in zip(SIDES, tree.limb_chains(*hands), strict=True):
        found |= _limb(tree, chain, [f"{side}_{part}" for part in ("shoulder", "elbow", "wrist")])
        shoulder = found.get(f"{side}_shoulder")
        if shoulder is not None and chain[0] != shoulder:
            found[f"{side}_collar"] = chain[0]
    for side, chain in zip(SIDES, tree.limb_chains(*feet), strict=True):
        found |= _limb(tree, chain, [f"{side}_{part}" for part in ("hip", "knee", "ankle")])
    _require_limbs(found)
    for side in SIDES:
        ball = tree.ball(found[f"{side}_ankle"])
        if ball is not None:
            found[f"{side}_foot"] = ball
    return found | _trunk(tree, found)


def _require_limbs(found: dict[str, int]) -> None:
    limbs = {"arm": "wrist", "leg": "ankle"}
    missing = [
        f"{side} {limb}"
        for limb, end in limbs.items()
        for side in SIDES
        if f"{side}_{end}" not in found
    ]
    if missing:
        raise HumorError(
            f"is no humanoid skeleton that can be mapped: found no {', '.join(missing)}. "
            "Each limb needs two bones and then a hand or foot named like LeftHand or foot.R."
        )


def _limb(tree: _Tree, chain: list[int], our_names: list[str]) -> dict[str, int]:
    """The two long bones of a chain, and its end."""
    bones = [
        joint
        for joint, child in pairwise(chain)
        if tree.apart(joint, child) and not tree.continues_parent(joint)
    ]
    if len(bones) < 2:
        return {}
    return dict(zip(our_names, [*bones[-2:], chain[-1]], strict=True))


def _trunk(tree: _Tree, limbs: dict[str, int]) -> dict[str, int]:
    pelvis = tree.fork(limbs["left_hip"], limbs["right_hip"])
    chest = tree.fork(limbs["left_shoulder"], limbs["right_shoulder"])
    if pelvis is None or chest is None or tree.fork(pelvis, chest) is None:
        raise HumorError("has limbs that no spine joins. Parent them all under one root bone.")
    found = {"pelvis": pelvis, "spine3": chest}
    head = next((j for j in tree.below(chest) if "head" in tree.words[j]), None)
    if head is not None:
        found["head"] = head
        neck = [j for j in tree.line(head) if chest in tree.line(j)[:-1]][:-1]
        if neck:
            found["neck"] = neck[0]
    spine = [j for j in tree.line(chest)[:-1] if j not in tree.line(pelvis)]
    if spine:
        found["spine1"] = spine[0]
    if len(spine) > 1:
        found["spine2"] = spine[len(spine) // 2]
    return found


def _words(name: str) -> list[str]:
    """'mixamorig:LeftHand', 'hand.L' and 'lhand' all hold a side and 'hand'."""
    name = unicodedata.normalize("NFKC", name).rpartition(":")[2]
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)
    joined = re.compile(rf"(left|right|l|r)({_PART_WORDS})(s|base)?")
    split = ((joined.fullmatch(word.lower()), word.lower()) for word in words)
    return [part for match, word in split for part in (match.groups()[:2] if match else [word])]


class _Tree:
    def __init__(
        self, names: Sequence[str], parents: Sequence[int], joints: Float[np.ndarray, "N 3"]
    ) -> None:
        self.words = [_words(name) for name in names]
        self.parents = parents
        self.joints = joints
        self.size = float(np.linalg.norm(np.ptp(joints, axis=0))) if len(joints) else 0.0

    def line(self, joint: int) -> list[int]:
        """The joints from the root down to this one."""
        line = []
        while joint >= 0:
            line.append(joint)
            joint = self.parents[joint]
        return line[::-1]

    def children(self, joint: int) -> list[int]:
        return [child for child, parent in enumerate(self.parents) if parent == joint]

    def below(self, joint: int) -> list[int]:
        """All descendants, nearest first."""
        found = self.children(joint)
        for descendant in found:
            found.extend(self.children(descendant))
        return found

    def fork(self, first: int, second: int) -> int | None:
        shared = [a for a, b in zip(self.line(first), self.line(second), strict=False) if a == b]
        return shared[-1] if shared else None

    def distance(self, first: int, second: int) -> float:
        return float(np.linalg.norm(self.joints[first] - self.joints[second]))

    def apart(self, first: int, second: int) -> bool:
        return self.distance(first, second) > _SAME_POINT * self.size

    def continues_parent(self, joint: int) -> bool:
        """Whether the joint only splits a long bone, like a twist bone or 'thigh.L.001'."""
        words, before = self.words[joint], self.words[self.parents[joint]]
        numbered = words[:-1] == before and words[-1].startswith("0") if words else False
        return numbered or bool(_MID_LIMB_WORDS & set(words))

    def limb_end(self, side: str, parts: tuple[str, ...]) -> int | None:
        """The first joint down a limb that is named as its hand or foot."""
        named = [
            joint
            for joint, words in enumerate(self.words)
            if side in map(_SIDE_WORDS.get, words)
            and set(parts) & set(words)
            and not _HELPER_WORDS & set(words)
        ]
        firsts = [joint for joint in named if not set(self.line(joint)[:-1]) & set(named)]
        if not firsts:
            return None
        end = max(firsts, key=lambda joint: len(self.line(joint)))
        # The hand proper may follow a "wrist" that is a twist joint halfway down the forearm.
        if "wrist" in self.words[end]:
            return next((j for j in self.children(end) if "hand" in self.words[j]), end)
        return end

    def limb_chains(self, left: int | None, right: int | None) -> list[list[int]]:
        """The joints of each of a pair of limbs, from where they part to their ends."""
        lines = [[] if end is None else self.line(end) for end in (left, right)]
        return [
            [joint for joint in line if joint not in other]
            for line, other in zip(lines, lines[::-1], strict=True)
        ]

    def ball(self, ankle: int) -> int | None:
        ahead = [
            joint
            for joint in self.below(ankle)
            if self.apart(ankle, joint) and not _HELPER_WORDS & set(self.words[joint])
        ]
        named = [joint for joint in ahead if {"toe", "toes", "ball"} & set(self.words[joint])]
        return next(iter(named or ahead), None)
