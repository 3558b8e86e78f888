"""The original take, kept inside the .blend as a plain custom property of its armature."""

import io
from typing import Any

import bpy
import numpy as np

from ...backend.errors import HumorError
from ...backend.formats.npz import arrays_to_take, read_arrays, take_to_arrays
from ...backend.take import Take

FORMAT_VERSION = 1
_KEY = "humor_take"


def store_take(
    armature: bpy.types.Object, take: Take, camera: bpy.types.Object | None, notes: list[str]
) -> None:
    file = io.BytesIO()
    np.savez_compressed(file, **take_to_arrays(take))  # pyright: ignore[reportArgumentType]
    record = {"format_version": FORMAT_VERSION, "npz": file.getvalue(), "notes": "\n".join(notes)}
    # The camera's data and not its object, which this link would keep from being deleted.
    armature.data[_KEY] = record | ({"camera": camera.data} if camera else {})


def take_armature(chosen: bpy.types.Object | None) -> bpy.types.Object | None:
    """The take's armature, if `chosen` is that or its body."""
    candidates = (chosen, chosen.parent) if chosen else ()
    return next((c for c in candidates if c and c.type == "ARMATURE" and _KEY in c.data), None)


def stored_take(armature: bpy.types.Object) -> Take:
    """The take as it was reconstructed or imported, whatever has since been done to its keys."""
    record = _record(armature)
    try:
        if record.get("format_version", 0) > FORMAT_VERSION:
            raise HumorError("was saved by a newer release. Update HuMoR.")
        file: Any = io.BytesIO(record.get("npz", b""))
        return arrays_to_take(read_arrays(file))
    except HumorError as error:
        raise HumorError(f"{armature.name}: {error}") from error


def stored_notes(armature: bpy.types.Object) -> list[str]:
    return _record(armature).get("notes", "").splitlines()


def stored_camera(armature: bpy.types.Object, scene: bpy.types.Scene) -> bpy.types.Object | None:
    data = _record(armature).get("camera")
    return next((other for other in scene.objects if other.data == data), None) if data else None


def _record(armature: bpy.types.Object) -> Any:
    if not (found := take_armature(armature)):
        raise HumorError(f"{armature.name}: is no take. Select a take's armature.")
    return found.data[_KEY]
