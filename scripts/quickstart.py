"""Set everything up and turn a video into a .blend: python scripts/quickstart.py"""

import argparse
import os
import shutil
import tempfile
from pathlib import Path

from environments import ROOT, backend_python, bpy_python, bpy_version, copy_extension, run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", nargs="?", type=Path, default=ROOT / "samples" / "walk.mp4")
    parser.add_argument("-o", "--output", type=Path, help="default: the video's name, as .blend")
    arguments = parser.parse_args()
    if not arguments.video.exists():
        parser.error(f"{arguments.video}: does not exist. Check the path.")
    output = arguments.output or Path(f"{arguments.video.stem}.blend")

    script = ROOT / "scripts" / "video_to_blend.py"
    if blender := os.environ.get("HUMOR_BLENDER") or shutil.which("blender"):
        command = [blender, "-b", "--python-exit-code", "1", "-P", script]
    else:
        command = [bpy_python(bpy_version()), script]
    backend = backend_python()
    # A profile of its own leaves the user's Blender as it is.
    with tempfile.TemporaryDirectory(prefix="humor-") as profile:
        copy_extension(Path(profile))
        files = arguments.video.absolute(), output.absolute()
        run(*command, "--", *files, BLENDER_USER_RESOURCES=profile, HUMOR_PYTHON=backend)


if __name__ == "__main__":
    main()
