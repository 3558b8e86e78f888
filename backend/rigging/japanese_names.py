"""Japanese bone names, as MikuMikuDance (MMD) has them, in the English words of the bone mapper."""

import re

_SIDES = {"左": "left", "右": "right"}
# Whole names: 手首 is a wrist, and neither a hand (手) nor a neck (首).
_PARTS = {
    "pelvis": "下半身",
    "spine": "上半身",
    "neck": "首",
    "head": "頭",
    "collar": "肩 鎖骨",
    "upperarm": "腕 上腕",
    "elbow": "ひじ 肘 前腕",
    "wrist": "手首",
    "hand": "手",
    "thigh": "足 太もも 太腿 大腿",
    "knee": "ひざ 膝 すね 脛",
    "ankle": "足首",
    "toe": "つま先 爪先 足先",
    "thumb": "親指",
    "index": "人指 人差指 人差し指",
    "middle": "中指",
    "ring": "薬指",
    "pinky": "小指",
}
_ENGLISH = {name: word for word, names in _PARTS.items() for name in names.split()}
# Parts of names.
_KINDS = {
    "twist": re.compile("捩|捻"),
    "dummy": re.compile("ダミー"),
    "hair": re.compile("髪|ツインテ|おさげ"),
    "wing": re.compile("翼|羽"),
    "tail": re.compile("尾|しっぽ"),
    "skirt": re.compile("スカート"),
    "sleeve": re.compile("袖"),
}


def in_english(word: str) -> list[str]:
    """'左ひざ' is 'left' and 'knee'. A word that is not known stays as it is."""
    sides = [english for side, english in _SIDES.items() if side in (word[0], word[-1])]
    stem = word.strip("".join(_SIDES))
    kind = next((english for english, part in _KINDS.items() if part.search(stem)), stem)
    return [*sides, _ENGLISH.get(stem, kind)] if stem else sides


def with_feet_named(names: list[str]) -> list[str]:
    """足 is the thigh in MMD, and the foot in a skeleton that has no 足首."""
    if any("足首" in name for name in names):
        return names
    return [re.sub("足(?!先)", "足首", name) for name in names]
