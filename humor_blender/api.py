"""What scripts call, and the operators too. docs/scripting.md describes it.

A function raises HumorError and changes nothing, or succeeds. One that needs the backend returns
a Job at once: `.finish()` waits for it and gives its result.
"""

from pathlib import Path
from typing import Any

import bpy

from ..backend.errors import Cancelled, HumorError
from ..backend.formats.npz import read_take, write_take
from ..backend.messages import MAX_SEED
from . import installation, session
from .inputs import may_be_video, take_name
from .job import Job
from .preferences import absolute_path, chosen_path
from .scene.build import build_take
from .scene.doubt import doubtful_stretches
from .scene.revision import EditedKeys, Revision, extension, filling
from .scene.stored_take import stored_take

__all__ = [
    "Cancelled",
    "EditedKeys",
    "HumorError",
    "doubtful_stretches",
    "import_take",
    "is_set_up",
    "start_extend_motion",
    "start_fill_range",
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
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    size: tuple[int, int] | None = None,
    fit_scene: bool = True,
) -> Job[bpy.types.Object]:
    """Reconstruct any input. The job's result is the new armature, in the then current scene."""
    source = _existing(filepath)
    if frame_end and frame_end <= (frame_start or 1):
        raise HumorError(f"{source}: the frame range is empty. Put its last frame after its first.")
    if focal_mm and focal_px:
        raise HumorError(f"{source}: has two focal lengths. Give focal_mm or focal_px, not both.")
    if (frame_start or frame_end) and (start or end):
        raise HumorError(f"{source}: has two ranges. Give frames or seconds, not both.")
    if (frame_start or frame_end or focal_mm) and not may_be_video(source):
        raise HumorError(f"{source}: is no video. Give start and end in seconds, and focal_px.")
    arguments = {
        "source": str(source),
        "method": method and method.lower(),
        "frame_start": frame_start,
        "frame_end": frame_end,
        "height": height,
        "focal_mm": focal_mm,
        "focal_px": focal_px,
        "start": start,
        "end": end,
        "fps": fps,
        "size": size and list(size),
    }
    return session.start_job(
        "reconstruct",
        lambda output: arguments | {"output": str(output)},
        lambda output: build_take(read_take(output), take_name(source), fit_scene=fit_scene),
    )


def import_take(filepath: str | Path, *, fit_scene: bool = True) -> bpy.types.Object:
    """Put a take's .npz file into the current scene, and return its armature. Needs no set-up."""
    path = _existing(filepath)
    return build_take(read_take(path), path.stem, fit_scene=fit_scene)


def start_extend_motion(
    armature: bpy.types.Object | None,
    seconds: float,
    *,
    seed: int = 0,
    further: bool = False,
    overwrite: bool = False,
) -> Job[bpy.types.Object]:
    """Make up motion after the take's end, in place of the last extension or `further` on."""
    revision = extension(armature, seconds, further=further, overwrite=overwrite)
    return _start_revision("extend", revision, seed, seconds=revision.seconds)


def start_fill_range(
    armature: bpy.types.Object | None,
    frame_start: int,
    frame_end: int,
    *,
    seed: int = 0,
    overwrite: bool = False,
) -> Job[bpy.types.Object]:
    """Replace the motion between two of the scene's frames, which keep their poses."""
    revision = filling(armature, frame_start, frame_end, overwrite=overwrite)
    return _start_revision("fill", revision, seed, start=revision.start, end=revision.end)


def _start_revision(
    kind: str, revision: Revision, seed: int, **span: float
) -> Job[bpy.types.Object]:
    if not 0 <= seed <= MAX_SEED:
        raise HumorError(f"The seed is {seed}. Give one from 0 to {MAX_SEED}.")

    def arguments(output: Path) -> dict[str, Any]:
        write_take(revision.given, source := output.with_name("given.npz"))
        return {"source": str(source), "output": str(output), "seed": int(seed), **span}

    return session.start_job(kind, arguments, lambda output: revision.apply(read_take(output)))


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
