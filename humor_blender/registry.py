"""Registers all that a package's modules define, so that no list of classes can go stale."""

import pkgutil
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

import bpy

_PREFIXES = ("HUMOR_", "Humor")


def registration(package: str) -> tuple[Callable[[], None], Callable[[], None]]:
    """The package's register and unregister.

    They cover each of Blender's classes named HUMOR_... or Humor..., in the order of its module,
    and then call a module's own `register` and `unregister`, for handlers and properties.
    """

    def register() -> None:
        for module in _modules(package):
            for defined in _classes(module):
                bpy.utils.register_class(defined)
            if hasattr(module, "register"):
                module.register()

    def unregister() -> None:
        for module in reversed(_modules(package)):
            if hasattr(module, "unregister"):
                module.unregister()
            for defined in reversed(_classes(module)):
                bpy.utils.unregister_class(defined)

    return register, unregister


def _modules(package: str) -> list[ModuleType]:
    found = pkgutil.iter_modules(import_module(package).__path__)
    return [import_module(f"{package}.{module.name}") for module in found]


def _classes(module: ModuleType) -> list[type]:
    return [
        value
        for name, value in vars(module).items()
        if name.startswith(_PREFIXES)
        and isinstance(value, type)
        and issubclass(value, bpy.types.bpy_struct)
        and value.__module__ == module.__name__
    ]
