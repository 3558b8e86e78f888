"""The one place where a user's JSON is parsed, after its depth and size were measured."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.errors import HumorError

MAX_DEPTH = 64
MAX_CONTAINERS = 10_000_000
MAX_VALUES = 50_000_000
_CHUNK = 2**22
_UNCOUNTED = bytes(set(range(256)) - set(b'[]{}",'))
_SPACE = re.compile(r"\s*")

Hook = Callable[[list[tuple[str, Any]]], Any]


class BadJson(HumorError):
    """The text is no JSON at all."""


def parse_json(text: str, hook: Hook | None = None) -> Any:
    """Documents that follow each other, as in JSON Lines, give a list. Errors name no file."""
    _check_limits(text)
    decoder, documents, at = json.JSONDecoder(object_pairs_hook=hook, strict=False), [], 0
    try:
        while (at := _skip_space(text, at)) < len(text) or not documents:
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            if len(documents) > MAX_CONTAINERS:
                raise ValueError
    except (ValueError, OverflowError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise BadJson(f"is cut off or is not valid JSON{where}. Save it again.") from error
    return documents[0] if len(documents) == 1 else documents


def _skip_space(text: str, at: int) -> int:
    match = _SPACE.match(text, at)
    return match.end() if match else at


def _check_limits(text: str) -> None:
    if len(text) < MAX_VALUES and text.count("[") + text.count("{") <= MAX_DEPTH:
        return
    if "\\" in text:
        text = text.replace("\\\\", "").replace('\\"', "")
    depth = containers = values = 0
    quoted = False
    for start in range(0, len(text), _CHUNK):
        chunk = text[start : start + _CHUNK].encode("ascii", "ignore").translate(None, _UNCOUNTED)
        marks = np.frombuffer(chunk, np.uint8)
        inside = np.logical_xor.accumulate(marks == ord('"')) ^ quoted
        quoted ^= bool(chunk.count(b'"') % 2)
        marks = marks[~inside] | 32  # which turns [ and ] into { and }
        opens, closes = marks == ord("{"), marks == ord("}")
        depths = depth + np.cumsum(opens.astype(np.int8) - closes, dtype=np.int32)
        if depths.max(initial=0) > MAX_DEPTH:
            raise HumorError(
                f"is nested over {MAX_DEPTH} levels deep, the limit for JSON. Choose another file."
            )
        depth = int(depths[-1]) if len(depths) else depth
        containers += np.count_nonzero(opens)
        values += np.count_nonzero(marks == ord(","))
        if containers > MAX_CONTAINERS or values > MAX_VALUES:
            raise HumorError(
                f"holds over {MAX_CONTAINERS:,} lists and objects or {MAX_VALUES:,} values, "
                "the limits for JSON. Split the clip."
            )
