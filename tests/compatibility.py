"""Describing interfaces as JSON, and finding what would break a caller of the released ones."""

import dataclasses
import inspect
import json
from pathlib import Path, PurePath

RELEASED = Path(__file__).parent / "released"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def snapshot_of(name):
    return json.loads((RELEASED / f"{name}.json").read_text(encoding="utf-8"))


def breaks(old, new, where=""):
    """One line for each incompatible change. Additions are compatible, unless they are required.

    A `positional` list may grow at its end, and `choices` anywhere. `required` may become false.
    """
    key = where.rpartition("/")[2]
    if key == "positional":
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        found = [f"{where}/{name} is gone" for name in old if name not in new]
        for name, value in new.items():
            if name in old:
                found += breaks(old[name], value, f"{where}/{name}")
            elif isinstance(value, dict) and value.get("required") is True:
                found.append(f"{where}/{name} is new and required")
        return found
    if key == "choices":
        compatible = [choice for choice in new if choice in old] == old
    else:
        compatible = old == new or (key == "required" and not new)
    return [] if compatible else [f"{where} was {old!r} and is {new!r}"]


def literal(value):
    """A default as JSON holds it, the same on every platform."""
    if isinstance(value, float):
        return float(f"{value:.6g}")
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, tuple | list):
        return [literal(item) for item in value]
    if isinstance(value, PurePath):
        return value.as_posix()
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def describe_signature(function):
    described = {"positional": [], "others": {}}
    for name, parameter in inspect.signature(function).parameters.items():
        kind, has_default = parameter.kind.name, parameter.default is not parameter.empty
        entry = {"kind": kind, "required": not (has_default or kind.startswith("VAR_"))}
        entry |= {"default": literal(parameter.default)} if has_default else {}
        if kind in _POSITIONAL:
            described["positional"].append({"name": name} | entry)
        else:
            described["others"][name if kind == "KEYWORD_ONLY" else kind] = entry
    return described


def describe(value):
    """A function's signature, a class's constructor and members, or that a constant exists."""
    if not inspect.isclass(value):
        return describe_signature(value) if callable(value) else {}
    if issubclass(value, BaseException):
        return {"bases": {base.__name__: {} for base in value.__mro__[1:-2]}}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    members = {field.name: {} for field in fields}
    for name in dir(value):
        if not (name.startswith("_") or name in members or hasattr(tuple, name)):
            members[name] = describe(getattr(value, name))
    return {"constructor": describe_signature(value), "members": members}
