"""A bone map as text: a title with the format's version, then `joint = bone` on each line."""

import re
from collections.abc import Mapping
from pathlib import Path

from ..body.skeleton import JOINT
from ..core.atomic import atomic_write
from ..core.errors import HumorError
from ..core.stored_names import BONE_MAP_ROOT, BONE_MAP_TITLE, BONE_MAP_VERSION
from .text import read_text

SUFFIX = ".bonemap"
ROOT = BONE_MAP_ROOT  # the one entry that is no joint of ours
_MAX_BYTES = 2**20
_TITLE = re.compile(r"\W*humor\W+bone\W+map\W+(\d{1,6})\W*", re.IGNORECASE)
# A spreadsheet may put its own separator in place of the sign, or quote the whole line.
_ENTRY = re.compile(r'"?([\w\s-]+?)"?\s*([=:,;\t])(.*)')


def write_preset(names: Mapping[str, str], path: Path) -> None:
    lines = [f"{BONE_MAP_TITLE} {BONE_MAP_VERSION}"]
    lines += [f"{joint} = {_quoted(bone)}" for joint, bone in names.items()]
    with atomic_write(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_preset(path: Path) -> dict[str, str]:
    """The bone's name for each joint that has one."""
    lines = [line.strip() for line in read_text(path, _MAX_BYTES).split("\n")]
    titles = [(n, found) for n, line in enumerate(lines, 1) if (found := _TITLE.fullmatch(line))]
    if not titles:
        raise HumorError(f'{path}: has no line "HuMoR bone map 1". Choose a saved bone map.')
    start, title = titles[0]
    if int(title[1]) > BONE_MAP_VERSION:
        raise HumorError(
            f"{path}: has format version {title[1]}, and this release reads up to "
            f"{BONE_MAP_VERSION}. Update HuMoR."
        )
    names: dict[str, str] = {}
    for number, line in enumerate(lines[start:], start + 1):
        if line.strip(',;"\t ') and not line.startswith("#"):
            joint, bone = _entry(line, f"{path}: line {number}")
            if names.setdefault(joint, bone) != bone:
                raise HumorError(f"{path}: line {number} gives {joint} a second bone. Keep one.")
    return {joint: bone for joint, bone in names.items() if bone}


def _entry(line: str, where: str) -> tuple[str, str]:
    entry = _ENTRY.fullmatch(line[:500])
    joint = "_".join(re.split(r"[\s_-]+", (entry[1] if entry else line).strip().lower()))
    if joint != ROOT and joint not in JOINT:
        raise HumorError(
            f'{where} names no joint: "{line[:40]}". Write it like "left_wrist = hand.L".'
        )
    if line.startswith('"') and entry and line[entry.end(1)] != '"':
        return _entry(_unquoted(line.rstrip(",;")).lstrip('"'), where)
    return joint, _unquoted(entry[3].strip().rstrip(",;").strip()) if entry else ""


def _quoted(bone: str) -> str:
    plain = bone == bone.strip().rstrip(",;") and not bone.startswith('"')
    return bone if plain else '"' + bone.replace('"', '""') + '"'


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] == '"'
    return text[1:-1].replace('""', '"') if quoted else text
