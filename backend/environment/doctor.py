"""What is installed, for a bug report."""

import importlib
import platform
import sys
from dataclasses import dataclass
from importlib import metadata

from .detector_download import has_detector
from .folders import cache_folder, models_folder
from .requirements import requirements


@dataclass(frozen=True)
class Finding:
    name: str
    value: str
    ok: bool = True


def diagnose() -> list[Finding]:
    """Findings about the running interpreter. It can reconstruct a video if all are ok."""
    found = has_detector(models_folder())
    advice = "" if found else " lacks the files, or they are damaged: run `humor setup`"
    return [
        Finding("system", platform.platform()),
        Finding("python", f"{platform.python_version()} at {sys.executable}"),
        *(_package(name) for name in requirements()),
        _devices(),
        Finding("detector", f"{models_folder()}{advice}", found),
        Finding("cache", str(cache_folder())),
    ]


def _package(name: str) -> Finding:
    try:
        return Finding(name, metadata.version(name))
    except metadata.PackageNotFoundError:
        return Finding(name, "not installed", ok=False)


def _devices() -> Finding:
    try:
        torch = importlib.import_module("torch")
    except (ImportError, OSError) as error:
        return Finding("devices", f"torch does not load: {error}", ok=False)
    names = [f"cuda ({torch.cuda.get_device_name()})"] if torch.cuda.is_available() else []
    names += ["mps"] if torch.backends.mps.is_available() else []
    return Finding("devices", ", ".join([*names, "cpu"]))
