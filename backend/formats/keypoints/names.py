"""The names that tools give to points, and finding a point among a file's names."""

import re
import unicodedata
from collections.abc import Container, Iterable

from ...body.skeleton import KEYPOINT_NAMES, SIDES

HAND_POINTS = 21
HAND_NAMES = tuple(f"{side}_hand_{n}" for side in SIDES for n in range(HAND_POINTS))

# Aliases are without their side, in lower case and without punctuation, the best first.
PART_ALIASES = {
    "nose": "nose nosetip",
    "wrist": "wristpose wrist",
    "big_toe": "bigtoe footindex toetip",
    "small_toe": "smalltoe",
}
_FINGERS = ("thumb", "index indexfinger forefinger", "middle middlefinger", "ring ringfinger")
_FINGERS += ("pinky pinkyfinger littlefinger",)
# DeepLabCut's human model numbers the sides in MPII's order, in which the right comes first.
_NUMBERED_SIDE = re.compile(r"(ankle|knee|hip|wrist|elbow|shoulder)([12])")


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())


class NameIndex:
    def __init__(self, names: Iterable[str]) -> None:
        self._columns: dict[str, int] = {}
        for column, name in enumerate(names):
            key = re.sub("^(pose(landmarks?)?|body)", "", plain(name))
            if numbered := _NUMBERED_SIDE.fullmatch(key):
                key = SIDES[numbered[2] == "1"] + numbered[1]
            self._columns.setdefault(key, column)
        # Human3.6M calls the ankle the foot.
        for side in SIDES:
            foot = self.find("foot", side)
            if foot is not None and self.find("ankle ank ajc", side) is None:
                self._columns = {key: at for key, at in self._columns.items() if at != foot}
                self._columns[f"{side}ankle"] = foot

    def find(self, aliases: str, side: str = "") -> int | None:
        """The first of these that there is. The side may be a letter, at either end or at a *."""
        for alias in aliases.split():
            for pattern in (alias,) if "*" in alias else (f"*{alias}", f"{alias}*"):
                for word in (side, side[:1]):
                    if (column := self._columns.get(pattern.replace("*", word))) is not None:
                        return column
        return None

    def keypoints(self) -> list[int | None]:
        """The column of each of KEYPOINT_NAMES."""
        columns = []
        for name in KEYPOINT_NAMES:
            side, part = name.split("_", 1) if "_" in name else ("", name)
            aliases = PART_ALIASES.get(part, part) + " toe" * (part == "big_toe")
            columns.append(self.find(aliases, side))
        return columns

    def hands(self) -> list[int | None]:
        """The column of each of HAND_NAMES."""
        return [self.find(_hand_aliases(n), side) for side in SIDES for n in range(HAND_POINTS)]


def _hand_aliases(point: int) -> str:
    numbered = f"hand{point} handlandmark{point} handlandmarks{point}"
    if point == 0:
        return f"{numbered} handroot handwrist wrist"
    finger, joint = divmod(point - 1, 4)
    word = ("mcp", "pip", "dip", "tip")[joint] if finger else ("cmc", "mcp", "ip", "tip")[joint]
    named = [f"{name}{end}" for name in _FINGERS[finger].split() for end in (word, joint + 1)]
    return " ".join([numbered, *named, *(f"hand{name}" for name in named)])


def first_key(table: Container[str], keys: Iterable[str]) -> str | None:
    return next((key for key in keys if key in table), None)
