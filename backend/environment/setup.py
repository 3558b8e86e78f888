"""Set-up: the only part of HuMoR that uses the network."""

import sys
from collections.abc import Callable
from pathlib import Path

from ..core.errors import HumorError
from ..core.progress import Progress, silent
from . import virtual
from .detector_download import fetch_detector, has_detector
from .folders import models_folder
from .heavy_download import FILE, fetch_heavy, has_heavy
from .pip import Pip
from .processes import CommandFailed


def set_up(
    environment: Path | None = None,
    *,
    base_python: Path | None = None,
    wheels: Path | None = None,
    online: bool = True,
    progress: Progress = silent,
    warn: Callable[[str], None] = print,
) -> Path:
    """Do whatever is still missing, and return the backend's interpreter.

    With `environment`, that folder becomes a virtual environment of `base_python` with the
    backend's packages. Without it, the running interpreter is taken to have them, and only the
    detector's files are fetched. A folder of `wheels` takes the place of the network. `warn` is
    told if set-up works, but lacks the detector for the best quality.
    """
    if wheels and not wheels.is_dir():
        raise HumorError(f"{wheels}: is no folder. Choose the folder that holds the wheels.")
    python = virtual.interpreter(environment.absolute()) if environment else Path(sys.executable)
    try:
        if environment and not virtual.works(environment, progress):
            _require_source(online, wheels)
            virtual.build(environment, base_python or Path(sys.executable), wheels, progress)
        if not has_detector(models_folder()):
            _require_source(online, wheels)
            fetch_detector(models_folder(), Pip(python, wheels, progress))
        if not has_heavy(models_folder()):
            _add_heavy(wheels, online, progress, warn)
    except CommandFailed as error:
        source = f"the wheels in {wheels}" if wheels else "the connection"
        raise HumorError(
            f"Set-up failed: {error}. Check {source} and the Python used, then run set-up again."
        ) from error
    except OSError as error:
        raise HumorError(
            f"{error.filename or 'Set-up'}: cannot be written ({error.strerror or error}). "
            "Make room or allow writing there, then run set-up again."
        ) from error
    return python


def _add_heavy(
    wheels: Path | None, online: bool, progress: Progress, warn: Callable[[str], None]
) -> None:
    try:
        fetch_heavy(models_folder(), wheels, online, progress)
    except (HumorError, OSError) as error:
        warn(
            f"HuMoR works, but only at the fast quality: the best detector was not fetched "
            f"({error}). Run set-up again, or put {FILE} into {models_folder()}."
        )


def _require_source(online: bool, wheels: Path | None) -> None:
    if not online and not wheels:
        raise HumorError(
            "Set-up has to download, and online access is off. Allow it in Preferences > System > "
            "Network (or start Blender with --online-mode), or choose a folder of wheels."
        )
