"""Many clips without a window, in a Blender that has the extension installed and set up.

blender -b -P scripts/batch.py -- INPUT... -o DIR [--character FILE] [--format fbx]
"""

import sys
import traceback
from importlib import import_module

import bpy


def main() -> int:
    # An extension's module bears the name of the repository that it was installed into.
    repositories = bpy.context.preferences.extensions.repos
    enabled = bpy.context.preferences.addons.keys()
    found = [f"bl_ext.{repository.module}.humor_blender" for repository in repositories]
    extension = next((name for name in found if name in enabled), None)
    if not extension:
        extension = "bl_ext.user_default.humor_blender"
        bpy.ops.preferences.addon_enable(module=extension)
    arguments = sys.argv[sys.argv.index("--") + 1 :] if "--" in sys.argv else []
    return import_module(f"{extension}.humor_blender.batch").main(arguments)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Exception:  # after which Blender itself would exit with 0
        traceback.print_exc()
        sys.exit(2)
