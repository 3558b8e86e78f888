"""The original take and its layers, kept in the .blend as a custom property of its armature."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import bpy

from ...backend.core.errors import HumorError
from ...backend.core.stored_names import STAGES
from ...backend.edits.packing import unpack_take
from ...backend.edits.stack import EditStack
from ...backend.take import Take
from .changes import Changes
from .frames import FIRST_FRAME, frame_rate

FORMAT_VERSION = 1
_KEY = "humor_take"


def store_take(
    armature: bpy.types.Object, packed: bytes, notes: list[str], **parts: bpy.types.Object | None
) -> None:
    record = {"format_version": FORMAT_VERSION, "npz": packed, "notes": "\n".join(notes)}
    # A part's data and not its object, which this link would keep from being deleted.
    data: Any = armature.data
    data[_KEY] = record | {name: part.data for name, part in parts.items() if part}


def update_record(changes: Changes, armature: bpy.types.Object, **entries: Any) -> None:
    """An entry of None is removed."""
    record = record_of(armature)
    for name, value in entries.items():
        old = record.get(name)
        old = old.to_list() if hasattr(old, "to_list") else old
        changes.on_failure(partial(_put, record, name, old))
        _put(record, name, value)


def take_armature(chosen: bpy.types.Object | None) -> bpy.types.Object | None:
    """The take's armature, if `chosen` is that or its body."""
    candidates: Any = (chosen, chosen.parent) if chosen else ()
    return next((c for c in candidates if c and c.type == "ARMATURE" and _KEY in c.data), None)


def stored_take(armature: bpy.types.Object) -> Take:
    """The take as it was reconstructed or imported, whatever has since been done to its keys."""
    with _reading(armature) as record:
        return unpack_take(record.get("npz", b""))


def stored_layers(armature: bpy.types.Object) -> EditStack:
    with _reading(armature) as record:
        original = record.get("npz", b"")
        if not has_layers(armature):
            return EditStack.over(original, frame_rate(bpy.context.scene), FIRST_FRAME)
        return EditStack.from_json(record["layers"], original, lambda name: record[f"{name}_stage"])


def has_layers(armature: bpy.types.Object) -> bool:
    """A take from a release without layers gets them with its first change."""
    return "layers" in record_of(armature)


def store_layers(changes: Changes, armature: bpy.types.Object, layers: EditStack) -> None:
    record = record_of(armature)
    stages = {f"{k}_stage": layers.stages[k].data if k in layers.stages else None for k in STAGES}
    new = {key: data for key, data in stages.items() if record.get(key) != data}
    update_record(changes, armature, layers=layers.to_json(), **new)


def stored_notes(armature: bpy.types.Object) -> list[str]:
    record = record_of(armature)
    return [
        line for key in ("notes", "revision_notes") for line in record.get(key, "").splitlines()
    ]


def refit_notes(armature: bpy.types.Object) -> list[str]:
    return record_of(armature).get("refit_notes", "").splitlines()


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


def _put(record: Any, name: str, value: Any) -> None:
    record.pop(name, None)  # Blender cuts bytes at the first zero if they replace others
    if value is not None:
        record[name] = value


@contextmanager
def _reading(armature: bpy.types.Object) -> Iterator[Any]:
    record = record_of(armature)
    try:
        if record.get("format_version", 0) > FORMAT_VERSION:
            raise HumorError("was saved by a newer release. Update HuMoR.")
        yield record
    except HumorError as error:
        raise HumorError(f"{armature.name}: {error}") from error
