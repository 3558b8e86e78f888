"""The settings that belong to the machine."""

from pathlib import Path

import bpy
from bpy.props import StringProperty

EXTENSION = str(__package__).rpartition(".")[0]


class PreferenceFields:
    """panels/preferences.py draws and registers them."""

    wheel_folder: StringProperty(
        name="Wheel folder",
        description="Set up from the wheels and detector files in this folder, without the network",
        subtype="DIR_PATH",
    )
    detector_folder: StringProperty(
        name="Detector folder",
        description="A folder with Google's pose_landmarker_full.task, in place of a download",
        subtype="DIR_PATH",
    )
    base_python: StringProperty(
        name="Base Python",
        description="The Python, 3.11 or newer, that set-up builds on. Empty means Blender's own",
        subtype="FILE_PATH",
    )


def chosen_path(field: str) -> Path | None:
    addon = bpy.context.preferences.addons.get(EXTENSION)
    text = getattr(addon and addon.preferences, field, "")
    return absolute_path(text) if text else None


def absolute_path(path: str | Path) -> Path:
    """Also for Blender's // paths, which start from the .blend file."""
    return Path(bpy.path.abspath(str(path))).expanduser().absolute()
