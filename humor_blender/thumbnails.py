"""The people who were last found in an input, for the sidebar. A .blend saves none of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy.utils.previews
import numpy as np


@dataclass(frozen=True)
class FoundPerson:
    number: int  # from 1, the most prominent first
    start: float  # seconds from the input's first frame at which they are first seen
    end: float
    icon: int  # for UILayout.template_icon


_previews: Any = None
_people: list[FoundPerson] = []
_arguments: dict[str, Any] = {}


def load_people(file: Path, arguments: dict[str, Any]) -> list[FoundPerson]:
    """Read the worker's result. The numbers hold only for the input and range in `arguments`."""
    global _previews
    forget_people()
    _previews = bpy.utils.previews.new()
    with np.load(file, allow_pickle=False) as arrays:
        portraits, spans = arrays["portraits"], arrays["spans"].tolist()
    for number, (portrait, (start, end)) in enumerate(zip(portraits, spans, strict=True), 1):
        preview = _previews.new(str(number))
        preview.image_size = portrait.shape[1::-1]
        opaque = np.dstack([portrait[::-1] / 255, np.ones(portrait.shape[:2])])
        preview.image_pixels_float.foreach_set(opaque.astype(np.float32).ravel())
        _people.append(FoundPerson(number, start, end, preview.icon_id))
    _arguments.update(arguments)
    return list(_people)


def people_for(arguments: dict[str, Any]) -> list[FoundPerson]:
    return list(_people) if arguments == _arguments else []


def forget_people() -> None:
    global _previews
    if _previews is not None:
        bpy.utils.previews.remove(_previews)
    _previews = None
    _people.clear()
    _arguments.clear()
