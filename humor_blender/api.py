"""What scripts call, and the operators too. docs/scripting.md describes it.

A function raises HumorError and changes nothing, or succeeds. One that needs the backend returns
a Job at once: `.finish()` waits for it and gives its result.
"""

from pathlib import Path

import bpy

from ..backend.errors import Cancelled, HumorError
from ..backend.formats.npz import read_take
from . import installation, session
from .job import Job
from .preferences import absolute_path, chosen_path
from .scene.build import build_take
from .scene.stored_take import stored_take

__all__ = [
    "Cancelled",
    "HumorError",
    "import_take",
    "is_set_up",
    "start_reconstruct",
    "start_set_up",
    "stored_take",
]


def is_set_up() -> bool:
    return installation.is_ready()


def start_set_up() -> Job[None]:
    """Install whatever the backend still lacks, as the preferences say."""
    wheels = chosen_path("wheel_folder")
    arguments = {
        "environment": None
        if installation.own_python()
        else str(installation.environment_folder()),
        "wheels": str(wheels) if wheels else None,
        "online": bpy.app.online_access,
    }
    return session.start_job(
        "set_up", lambda _: arguments, lambda _: session.stop_worker(), installation.set_up_launch()
    )


def start_reconstruct(
    filepath: str | Path,
    *,
    method: str | None = None,
    frame_start: int | None = None,
    frame_end: int | None = None,
    height: float | None = None,
    focal_mm: float | None = None,
    focal_px: float | None = None,
    fit_scene: bool = True,
) -> Job[bpy.types.Object]:
    """Reconstruct a video. The job's result is the new armature, in the then current scene."""
    source = _existing(filepath)
    if frame_end and frame_end <= (frame_start or 1):
        raise HumorError(f"{source}: the frame range is empty. Put its last frame after its first.")
    if focal_mm and focal_px:
        raise HumorError(f"{source}: has two focal lengths. Give focal_mm or focal_px, not both.")
    arguments = {
        "source": str(source),
        "method": method and method.lower(),
        "frame_start": frame_start,
        "frame_end": frame_end,
        "height": height,
        "focal_mm": focal_mm,
        "focal_px": focal_px,
    }
    return session.start_job(
        "reconstruct",
        lambda output: arguments | {"output": str(output)},
        lambda output: build_take(read_take(output), source.stem, fit_scene=fit_scene),
    )


def import_take(filepath: str | Path, *, fit_scene: bool = True) -> bpy.types.Object:
    """Put a take's .npz file into the current scene, and return its armature. Needs no set-up."""
    path = _existing(filepath)
    return build_take(read_take(path), path.stem, fit_scene=fit_scene)


def _existing(filepath: str | Path) -> Path:
    if not str(filepath):
        raise HumorError("No file is given. Choose one.")
    path = absolute_path(filepath)
    try:
        path.stat()
    except FileNotFoundError as error:
        raise HumorError(f"{path}: does not exist. Check the path.") from error
    except OSError as error:
        raise HumorError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    return path
