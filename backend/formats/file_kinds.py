"""Kinds of file that users bring and that are not read, named so that none is called damaged."""

from pathlib import Path

from ..core.errors import HumorError
from .text import peek
from .zips import ZIP_ERRORS, is_zip, open_zip

_SAVE_AS_CSV, _UNPACK = "Save its table as CSV", "Unpack it first"
_THROUGH_BLENDER = "Import it into Blender, or export it as BVH"
# How each starts, what it is, and what to do with it.
_KINDS = (
    (b"\x89HDF", "an HDF5 file", "Save its keypoints as CSV or .npy"),
    (b"MATLAB ", "a MATLAB file", "Save its keypoints as CSV or .npy"),
    (b"PAR1", "a Parquet table", _SAVE_AS_CSV),
    (b"ARROW1", "a Feather table", _SAVE_AS_CSV),
    (b"SQLite format", "an SQLite database", _SAVE_AS_CSV),
    (b"\xd0\xcf\x11\xe0", "an Office document", _SAVE_AS_CSV),
    ((b"Kaydara FBX", b"; FBX"), "an FBX file", _THROUGH_BLENDER),
    (b"glTF", "a glTF file", _THROUGH_BLENDER),
    (b"BLENDER", "a Blender file", "Open it in Blender"),
    (b"HIERARCHY", "a BVH file", "Give a .bvh file to humor convert, clean or retarget"),
    (b"%PDF", "a PDF document", "Choose another file"),
    ((b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ", b"BZh", b"\x28\xb5\x2f\xfd"), "an archive", _UNPACK),
)


def unread_kind(path: Path) -> str | None:
    """A message that says what the file is, without its name. None if that is not known."""
    start = peek(path) or b""
    found = next((rest for magic, *rest in _KINDS if start.startswith(magic)), None)
    if start[257:262] == b"ustar":
        found = "a tar archive", _UNPACK
    elif _is_spreadsheet(path):
        found = "a spreadsheet", _SAVE_AS_CSV
    return f"is {found[0]}, which is not read here. {found[1]}." if found else None


def _is_spreadsheet(path: Path) -> bool:
    try:
        if not is_zip(path):
            return False
        with open_zip(path) as archive:
            return bool({"xl/workbook.xml", "content.xml"} & set(archive.namelist()))
    except (OSError, HumorError, *ZIP_ERRORS):
        return False
