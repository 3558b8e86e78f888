"""Properties that hold nothing themselves: they read and change a take's layers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ...backend.core.errors import HumorError
from .. import session
from ..scene.handle import armature_of


def accessors(
    value_of: Callable[[Any], Any], change: Callable[[Any, Any], None], operator: str, default: Any
) -> dict[str, Any]:
    """The keywords of such a property. Both functions take the armature; it fails as `operator`."""

    def read(group: Any) -> Any:
        if armature := armature_of(group):
            with suppress(HumorError):
                return value_of(armature)
        return default

    def write(group: Any, value: Any) -> None:
        # Blender sets the value once more as the mouse lets go, and in single precision.
        tolerance = 1e-6 * max(value, 1) if isinstance(value, float) else 0
        if abs(value - read(group)) <= tolerance:
            return
        session.last_error = ""
        try:
            change(armature_of(group), value)
        except HumorError as error:
            session.note_failure(f"HUMOR_OT_{operator}", error)

    return {"get": read, "set": write, "options": set()}
