"""The people who were last found in an input, for the sidebar. A .blend saves none of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bpy.utils.previews
import numpy as np


@dataclass(frozen=True)
class Person:
    number: int  # from 1, the most prominent first
    start: float  # seconds from the input's first frame at which they are first seen
    end: float
    icon: int  # for UILayout.template_icon


_previews: Any = None
_people: list[Person] = []
_question: dict[str, Any] = {}


def load_people(file: Path, question: dict[str, Any]) -> list[Person]:
    """Read the worker's answer. The numbers hold only for the input and range in `question`."""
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
        _people.append(Person(number, start, end, preview.icon_id))
    _question.update(question)
    return list(_people)


def people_for(question: dict[str, Any]) -> list[Person]:
    return list(_people) if question == _question else []


def forget_people() -> None:
    global _previews
    if _previews is not None:
        bpy.utils.previews.remove(_previews)
    _previews = None
    _people.clear()
    _question.clear()
