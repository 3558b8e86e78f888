"""The two environments that the quick start and the tests run in. Needs the standard library alone.

They are two, as on a user's machine, because Blender and the detector want different numpys.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXTENSION_PARTS = ("backend", "humor_blender", "operators", "panels")
EXTENSION_FILES = ("__init__.py", "blender_manifest.toml")
# Each Blender is built for one Python. The oldest is taken, since newer ones open its files.
_BPY = {(3, 11): "4.2", (3, 13): "5.1"}


def run(*command: str | Path, **variables: str | Path) -> None:
    """Run in the project's root; a failure ends this script with the same exit code."""
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    if code := subprocess.call(command, cwd=ROOT, env=environment):
        sys.exit(code)


def backend_python() -> Path:
    """Set up the backend, or check the one that is there, and install the `humor` command in it."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("HuMoR needs Python 3.11 or newer.")
    folder = ROOT / ".venv-backend"
    run(sys.executable, "-m", "backend.environment", folder)
    install_once(_interpreter(folder), "--editable", ".")
    return _interpreter(folder)


def bpy_version() -> str:
    """$HUMOR_BPY, or else the oldest that suits this Python."""
    version = os.environ.get("HUMOR_BPY") or _BPY.get(sys.version_info[:2])
    if not version:
        sys.exit(
            f"Blender's module, bpy, has no wheel for Python {sys.version.split()[0]}. "
            "Run this with Python 3.11 or 3.13. The quick start can also use an installed Blender: "
            "put it on PATH, or name it in HUMOR_BLENDER."
        )
    return version


def bpy_python(version: str) -> Path:
    """A Python that can import Blender."""
    folder = ROOT / f".venv-bpy-{version}"
    python = _interpreter(folder)
    if not (python.exists() and _record(python).exists()):
        run(_python_for(version), "-m", "venv", "--clear", folder)
    install_once(python, f"bpy=={version}.*")
    trial = subprocess.run([python, "-c", "import bpy"], capture_output=True, text=True)
    if "ImportError" in trial.stderr:
        sys.exit(
            f"Blender's module does not load ({trial.stderr.splitlines()[-1]}). On Debian, install "
            "libgl1 libsm6 libxfixes3 libxi6 libxkbcommon0 libxrender1 libxxf86vm1."
        )
    return python


def install_once(python: Path, *arguments: str) -> None:
    """pip install, unless that has been done since pyproject.toml last changed."""
    record, line = _record(python), " ".join(arguments)
    fresh = record.exists() and record.stat().st_mtime > (ROOT / "pyproject.toml").stat().st_mtime
    done = record.read_text(encoding="utf-8").splitlines() if fresh else []
    if line not in done:
        print(f"Installing {line}...", flush=True)
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", *arguments)
        record.write_text("\n".join([*done, line]), encoding="utf-8")


def copy_extension(profile: Path) -> None:
    """Install this checkout in the Blender profile that BLENDER_USER_RESOURCES can name."""
    target = profile / "extensions" / "user_default" / "humor_blender"
    for part in EXTENSION_PARTS:
        shutil.copytree(ROOT / part, target / part, ignore=shutil.ignore_patterns("__pycache__"))
    for file in EXTENSION_FILES:
        shutil.copy(ROOT / file, target)


def _python_for(bpy: str) -> str:
    """The Python that this version of Blender is built for: the running one, or another here."""
    wanted = "3.13" if tuple(map(int, bpy.split(".")[:2])) >= (5, 1) else "3.11"
    question = f"import sys; sys.version.startswith('{wanted}.') and print(sys.executable)"
    # pyenv's python3.x runs only once that version is chosen.
    variables = os.environ | {"PYENV_VERSION": wanted}
    for command in ([sys.executable], [f"python{wanted}"], ["py", f"-{wanted}"]):
        if shutil.which(command[0]):
            asking = [*command, "-c", question]
            if found := subprocess.run(asking, env=variables, capture_output=True).stdout.strip():
                return os.fsdecode(found)
    sys.exit(f"Blender {bpy}'s module needs Python {wanted}. Install it, or put it on PATH.")


def _interpreter(folder: Path) -> Path:
    return folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def _record(python: Path) -> Path:
    return python.parents[1] / "installed.txt"
