"""The backend's virtual environment."""

import json
import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path

from ..core.errors import HumorError
from ..core.progress import Progress
from .folders import local_app_data
from .pip import Pip
from .processes import CommandFailed, run
from .requirements import requirements
from .torch_build import find_nvidia_gpu, torch_index

# Marks a folder as ours to rebuild. Once all is installed, it lists the requirements.
_STAMP = "humor-environment.json"
_IMPORTS = "import ai_edge_litert.interpreter, av, cv2, roma, safetensors, scipy, torch"
_VERSION_CHECK = "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 is the oldest')"


def environment_folder(extension_folder: Path) -> Path:
    """The environment of the extension that has this user folder.

    Windows ends a path at 260 letters, and torch's own take 167. That leaves too few for a folder
    in Blender's profile, unless set-up has already finished there.
    """
    usual = extension_folder / "environment"
    if sys.platform != "win32" or _read_stamp(usual):
        return usual
    return local_app_data() / "humor" / f"env-{zlib.crc32(os.fsencode(extension_folder)):08x}"


def interpreter(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def is_complete(environment: Path) -> bool:
    """Whether set-up has finished here, for this release's requirements."""
    return _read_stamp(environment) == _finished_stamp() and interpreter(environment).is_file()


def works(environment: Path, progress: Progress) -> bool:
    if is_complete(environment):
        with suppress(CommandFailed):
            _check_imports(environment, progress)
            return True
    return False


def build(environment: Path, base_python: Path, wheels: Path | None, progress: Progress) -> None:
    """Make the environment from nothing, since an interrupted pip can leave anything behind."""
    stamp = environment / _STAMP
    if environment.exists() and not stamp.exists() and any(environment.iterdir()):
        raise HumorError(
            f"{environment}: holds files that set-up did not make. Choose a new folder."
        )

    def waiting(_line: str) -> None:
        progress("Making the environment", 0.0)

    run([base_python, "-c", _VERSION_CHECK], waiting)
    environment.mkdir(parents=True, exist_ok=True)
    stamp.write_text("{}", encoding="utf-8")
    try:
        run([base_python, "-m", "venv", "--clear", environment], waiting)
    finally:
        stamp.write_text("{}", encoding="utf-8")
    pip = Pip(interpreter(environment), wheels, progress)
    _install_torch(pip)
    pip.fetch("Installing packages", "install", *requirements().values())
    _check_imports(environment, progress)
    stamp.write_text(json.dumps(_finished_stamp()), encoding="utf-8")


def _install_torch(pip: Pip) -> None:
    """Install a special build, if one suits; otherwise torch comes with the other packages."""
    stage = "Installing torch"
    if not pip.has_own_source(stage) and (index := torch_index(sys.platform, find_nvidia_gpu())):
        # Where that index is out of reach, the usual build still runs, if only on the CPU.
        with suppress(CommandFailed):
            pip.fetch(stage, "install", "--no-deps", "--index-url", index, requirements()["torch"])


def _check_imports(environment: Path, progress: Progress) -> None:
    run([interpreter(environment), "-c", _IMPORTS], lambda _: progress("Checking packages", 0.0))


def _read_stamp(environment: Path) -> object:
    try:
        return json.loads((environment / _STAMP).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None


def _finished_stamp() -> dict[str, object]:
    return {"format_version": 1, "requirements": requirements()}
