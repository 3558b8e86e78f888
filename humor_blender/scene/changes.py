"""Changes to Blender's data that are all kept or all taken back."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import bpy
from mathutils import Vector

Block = TypeVar("Block", bound=bpy.types.ID)


class SceneChanges:
    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack

    def made(self, block: Block) -> Block:
        self.on_failure(lambda: bpy.data.batch_remove([block]))
        return block

    def set(self, owner: Any, **values: Any) -> None:
        for name, value in values.items():
            old = getattr(owner, name)
            # A vector is a view of the property.
            self._stack.callback(setattr, owner, name, old[:] if isinstance(old, Vector) else old)
            setattr(owner, name, value)

    def on_failure(self, revert: Callable[[], Any]) -> None:
        self._stack.callback(revert)

    def new_object(
        self, name: str, data: bpy.types.ID, collection: bpy.types.Collection
    ) -> bpy.types.Object:
        made = self.made(bpy.data.objects.new(name, data))
        collection.objects.link(made)
        return made


@contextmanager
def all_or_nothing() -> Iterator[SceneChanges]:
    with ExitStack() as stack:
        yield SceneChanges(stack)
        stack.pop_all()


@contextmanager
def for_now() -> Iterator[SceneChanges]:
    """Changes that are taken back at the end, failure or not."""
    with ExitStack() as stack:
        yield SceneChanges(stack)
