from pathlib import Path

import bpy

from ...backend.errors import HumorError
from ...backend.formats.npz import read_take
from .. import session
from ..inputs import may_be_video, take_name
from ..job import Job
from ..scene.build import build_take
from .paths import existing_path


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
    source = existing_path(filepath)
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
    path = existing_path(filepath)
    return build_take(read_take(path), path.stem, fit_scene=fit_scene)
