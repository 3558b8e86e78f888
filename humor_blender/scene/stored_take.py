"""The original take, kept inside the .blend as a plain custom property of its armature."""

import io
from typing import Any

import bpy
import numpy as np

from ...backend.errors import HumorError
from ...backend.formats.npz import arrays_to_take, read_arrays, take_to_arrays
from ...backend.take import Take
from .changes import Changes

FORMAT_VERSION = 1
_KEY = "humor_take"


def store_take(
    armature: bpy.types.Object, take: Take, notes: list[str], **parts: bpy.types.Object | None
) -> None:
    file = io.BytesIO()
    np.savez_compressed(file, **take_to_arrays(take))  # pyright: ignore[reportArgumentType]
    record = {"format_version": FORMAT_VERSION, "npz": file.getvalue(), "notes": "\n".join(notes)}
    # A part's data and not its object, which this link would keep from being deleted.
    data: Any = armature.data
    data[_KEY] = record | {name: part.data for name, part in parts.items() if part}


def update_record(changes: Changes, armature: bpy.types.Object, **entries: Any) -> None:
    record = record_of(armature)
    for name, value in entries.items():
        if (old := record.get(name)) is None:
            changes.on_failure(lambda name=name: record.pop(name, None))
        else:
            old = old.to_list() if hasattr(old, "to_list") else old
            changes.on_failure(lambda name=name, old=old: record.update({name: old}))
        record[name] = value


def take_armature(chosen: bpy.types.Object | None) -> bpy.types.Object | None:
    """The take's armature, if `chosen` is that or its body."""
    candidates: Any = (chosen, chosen.parent) if chosen else ()
    return next((c for c in candidates if c and c.type == "ARMATURE" and _KEY in c.data), None)


def stored_take(armature: bpy.types.Object) -> Take:
    """The take as it was reconstructed or imported, whatever has since been done to its keys."""
    record = record_of(armature)
    try:
        if record.get("format_version", 0) > FORMAT_VERSION:
            raise HumorError("was saved by a newer release. Update HuMoR.")
        file: Any = io.BytesIO(record.get("npz", b""))
        return arrays_to_take(read_arrays(file))
    except HumorError as error:
        raise HumorError(f"{armature.name}: {error}") from error


def stored_notes(armature: bpy.types.Object) -> list[str]:
    record = record_of(armature)
    return [
        line for key in ("notes", "revision_notes") for line in record.get(key, "").splitlines()
    ]


def stored_object(
    armature: bpy.types.Object, part: str, scene: bpy.types.Scene
) -> bpy.types.Object | None:
    """The take's "camera" or "ground", if it is in the scene."""
    data = record_of(armature).get(part)
    return next((other for other in scene.objects if other.data == data), None) if data else None


def record_of(armature: bpy.types.Object) -> Any:
    found: Any = take_armature(armature)
    if not found:
        raise HumorError(f"{armature.name}: is no take. Select a take's armature.")
    return found.data[_KEY]
