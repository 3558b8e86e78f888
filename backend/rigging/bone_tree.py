"""Another skeleton's hierarchy, names and lengths, as the bone mapper asks about them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ..core.annotations import Float

_SIDE_WORDS = {"left": "left", "l": "left", "right": "right", "r": "right"}
_HELPER_WORDS = {"ik", "pole", "target", "ctrl", "control", "mch", "slot", "heel"}
_JOINED = re.compile(r"(left|right|l|r)(hand|wrist|foot|ankle|toe|ball)(s|base)?")
# A joint nearer than this to another, as a fraction of the skeleton's size, is the same point.
_SAME_POINT = 0.004


def words_of(name: str) -> list[str]:
    """'mixamorig:LeftHand', 'hand.L' and 'lhand' all hold a side and 'hand'."""
    name = unicodedata.normalize("NFKC", name).rpartition(":")[2]
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)
    split = ((_JOINED.fullmatch(word.lower()), word.lower()) for word in words)
    return [part for match, word in split for part in (match.groups()[:2] if match else [word])]


def line_to(joint: int, parents: Sequence[int]) -> list[int]:
    """The joints from the root down to this one."""
    line = []
    while joint >= 0:
        line.append(joint)
        joint = parents[joint]
    return line[::-1]


class BoneTree:
    def __init__(
        self,
        names: Sequence[str],
        parents: Sequence[int],
        joints: Float[np.ndarray, "N 3"],
        tails: Float[np.ndarray, "N 3"] | None = None,
    ) -> None:
        self.words = [words_of(name) for name in names]
        self.parents = parents
        self.joints = joints
        self.tails = joints if tails is None else tails
        self.size = float(np.linalg.norm(np.ptp(joints, axis=0))) if len(joints) else 0.0
        self.children: list[list[int]] = [[] for _ in parents]
        for joint, parent in enumerate(parents):
            if parent >= 0:
                self.children[parent].append(joint)

    def line(self, joint: int) -> list[int]:
        return line_to(joint, self.parents)

    def below(self, joint: int) -> list[int]:
        """All descendants, nearest first."""
        found = list(self.children[joint])
        for descendant in found:
            found.extend(self.children[descendant])
        return found

    def fork(self, first: int, second: int) -> int | None:
        shared = [a for a, b in zip(self.line(first), self.line(second), strict=False) if a == b]
        return shared[-1] if shared else None

    def chain(self, above: int, joint: int) -> list[int]:
        """The joints under `above`, down to one of its descendants."""
        return self.line(joint)[len(self.line(above)) :]

    def longest_chain(self, first: int) -> list[int]:
        """From this joint to the tip that is farthest along the bones."""
        arc_length = {first: 0.0}
        for joint in self.below(first):
            parent = self.parents[joint]
            arc_length[joint] = arc_length[parent] + self.distance(joint, parent)
        return [first, *self.chain(first, max(arc_length, key=arc_length.__getitem__))]

    def distance(self, first: int, second: int) -> float:
        return float(np.linalg.norm(self.joints[first] - self.joints[second]))

    def apart(self, first: int, second: int) -> bool:
        return self.distance(first, second) > _SAME_POINT * self.size

    def sides(self, joint: int) -> set[str]:
        return {_SIDE_WORDS[word] for word in self.words[joint] if word in _SIDE_WORDS}

    def is_helper(self, joint: int) -> bool:
        return bool(_HELPER_WORDS & set(self.words[joint]))
