"""Reconstruct without a window, in a Blender that has the extension installed and set up.

blender -b -P scripts/video_to_blend.py -- VIDEO OUT.blend
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import bpy

EXTENSION = "bl_ext.user_default.humor_blender"


def main() -> None:
    parser = argparse.ArgumentParser(prog="blender -b -P video_to_blend.py --")
    parser.add_argument("video", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args(sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else [])

    operators: Any = bpy.ops
    if not dir(operators.humor):
        bpy.ops.preferences.addon_enable(module=EXTENSION)
    if not bpy.data.filepath:
        bpy.ops.wm.read_homefile(use_empty=True)  # no cube in the person's way
    try:
        operators.humor.reconstruct(filepath=str(arguments.video))
        bpy.ops.wm.save_as_mainfile(filepath=str(arguments.output.absolute()))
    except RuntimeError as error:
        print(str(error).strip(), file=sys.stderr)
        sys.exit(2)
    print(f"Saved {arguments.output}")


if __name__ == "__main__":
    main()
