"""Another skeleton's hierarchy, names and lengths, as the bone mapper asks about them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ..core.annotations import Float
from .japanese_names import in_english, with_feet_named

_SIDE_WORDS = {"left": "left", "l": "left", "right": "right", "r": "right"}
_HELPER_WORDS = {
    "ik",
    "pole",
    "target",
    "ctrl",
    "control",
    "mch",
    "slot",
    "heel",
    "dummy",
    "shadow",
}
_TWIST_WORDS = {"twist", "roll"}
_APPENDAGE = re.compile(
    "(wing|feather|(?:pony|pig|twin)?tail|hair|braid|skirt|sleeve|cape|cloak|scarf|ribbon|ear"
    "|horn|antler|tentacle)s?"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[\u3040-\u30ff\u4e00-\u9fff]+")
_JOINED = re.compile(r"(left|right|l|r)(hand|wrist|foot|ankle|toe|ball)(s|base)?")
# A joint nearer than this to another, as a fraction of the skeleton's size, is the same point.
_SAME_POINT = 0.004


def words_of(name: str) -> list[str]:
    """'mixamorig:LeftHand', 'hand.L', 'lhand' and '左手' all hold a side and 'hand'."""
    name = unicodedata.normalize("NFKC", name).rpartition(":")[2]
    words = [english for word in _WORD.findall(name) for english in in_english(word)]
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
        deforms: Sequence[bool] | None = None,
    ) -> None:
        self.names = names
        self.words = [words_of(name) for name in with_feet_named(list(names))]
        # A word in nearly every name is the character's, like 'Shadow' or 'NightWing'.
        counts = Counter(word for words in self.words for word in set(words))
        self._prefix = {word for word, count in counts.items() if count > 0.8 * len(names)}
        self.deforms = deforms if deforms is not None and any(deforms) else [True] * len(names)
        self.parents = parents
        self.joints = joints
        self.tails = joints if tails is None else tails
        self.size = float(np.linalg.norm(np.ptp(joints, axis=0))) if len(joints) else 0.0
        self.children: list[list[int]] = [[] for _ in parents]
        for joint, parent in enumerate(parents):
            if parent >= 0:
                self.children[parent].append(joint)

    def relinked(self, links: Mapping[int, int]) -> "BoneTree":
        """With these new parents, but for any that would close a loop."""
        parents = list(self.parents)
        for joint, parent in links.items():
            if joint not in line_to(parent, parents):
                parents[joint] = parent
        return (
            BoneTree(self.names, parents, self.joints, self.tails, self.deforms) if links else self
        )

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
        return bool(_HELPER_WORDS & set(self.words[joint]) - self._prefix)

    def is_twist(self, joint: int) -> bool:
        return bool(_TWIST_WORDS & set(self.words[joint]))

    def appendage(self, joint: int) -> str | None:
        """'wing', 'hair' or the like, if the joint or one above it is named so."""
        words = (word for above in self.line(joint) for word in self.words[above])
        found = (_APPENDAGE.fullmatch(word) for word in words if word not in self._prefix)
        return next((match[1] for match in found if match), None)
