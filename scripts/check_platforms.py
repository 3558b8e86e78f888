"""Check that the backend's packages exist as wheels for Windows and Apple silicon.

python scripts/check_platforms.py FOLDER     (keeps the wheels there: about 1 GB)

`pip download --platform` alone reads markers as on this machine, and from Linux would ask for
torch's CUDA packages. So it gets one level of dependencies at a time, with the target's markers.
"""

import argparse
import email
import subprocess
import sys
import zipfile
from pathlib import Path

from environments import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

_MARKERS = ("sys_platform", "platform_system", "platform_machine", "os_name")
PLATFORMS = {
    "win_amd64": ("win32", "Windows", "AMD64", "nt"),
    "macosx_14_0_arm64": ("darwin", "Darwin", "arm64", "posix"),
}
PYTHONS = ("3.11", "3.13")


def resolve(platform: str, python: str, folder: Path) -> list[Path]:
    markers = dict(zip(_MARKERS, PLATFORMS[platform], strict=True))
    markers |= {"python_version": python, "python_full_version": f"{python}.0", "extra": ""}
    lines = (ROOT / "backend/environment/requirements.txt").read_text(encoding="utf-8").splitlines()
    wanted, asked = {line for line in lines if line and not line.startswith("#")}, set()
    wheels: list[Path] = []
    while wanted != asked:
        asked = set(wanted)
        command = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "-d", folder]
        command += ["--platform", platform, "--python-version", python, "--only-binary=:all:"]
        subprocess.run([*command, *sorted(asked)], check=True)
        wheels = [_newest(folder, name, asked) for name in {_name(line) for line in asked}]
        for needed in (needed for wheel in wheels for needed in _requires(wheel)):
            if not needed.marker or needed.marker.evaluate(markers):
                wanted.add(f"{needed.name}{needed.specifier}")
    return wheels


def _name(line: str) -> str:
    return canonicalize_name(Requirement(line).name)


def _newest(folder: Path, name: str, lines: set[str]) -> Path:
    limits = [Requirement(line).specifier for line in lines if _name(line) == name]
    found = [(*parse_wheel_filename(path.name)[:2], path) for path in folder.glob("*.whl")]
    return max(each for each in found if each[0] == name and all(each[1] in s for s in limits))[2]


def _requires(wheel: Path) -> list[Requirement]:
    with zipfile.ZipFile(wheel) as archive:
        name = min((n for n in archive.namelist() if n.endswith(".dist-info/METADATA")), key=len)
        fields = email.message_from_bytes(archive.read(name))
    return [Requirement(line) for line in fields.get_all("Requires-Dist", [])]


def main() -> None:
    parser = argparse.ArgumentParser(description="Resolve the requirements for other systems.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for platform in PLATFORMS:
        for python in PYTHONS:
            wheels = resolve(platform, python, folder / f"{platform}-{python}")
            megabytes = sum(wheel.stat().st_size for wheel in wheels) / 1e6
            print(f"{platform}, Python {python}: {len(wheels)} wheels, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
