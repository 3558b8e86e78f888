"""Set up and run all tests: python scripts/test.py

HUMOR_DATA names the shared data and HUMOR_BLENDER a real Blender; tests skip without them.
HUMOR_BPY picks the version of Blender's module, such as 5.0.
"""

import argparse

from environments import backend_python, bpy_python, bpy_version, install_once, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set-up-only", action="store_true", help="install, and run no test")
    arguments = parser.parse_args()
    version = bpy_version()
    backend = backend_python()
    install_once(backend, "--editable", ".[dev]")
    blender = bpy_python(version)
    install_once(blender, "pytest", "hypothesis")
    if not arguments.set_up_only:
        run(backend, "-m", "pytest")
        run(blender, "-m", "pytest", "tests/blender", HUMOR_PYTHON=backend)


if __name__ == "__main__":
    main()
