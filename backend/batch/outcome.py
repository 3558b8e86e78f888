"""A clip of a batch, and what became of it. Both are sent as JSON."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.errors import Cancelled, HumorError, details_of, explain
from ..motion.metrics import measure
from ..take import Take

# A line of the summary: one take's files, length, quality metrics and notes.
Row = dict[str, Any]


@dataclass(frozen=True)
class Clip:
    source: Path
    stem: Path  # of its outputs
    stamp: str  # changes with the source


@dataclass(frozen=True)
class Outcome:
    rows: list[Row] = field(default_factory=list)
    error: str = ""
    details: str = ""  # a traceback, if the fault is ours

    def stored(self) -> dict[str, Any]:
        return {"rows": self.rows, "error": self.error, "details": self.details}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Outcome":
        return cls(stored["rows"], stored["error"], stored["details"])


def outcome_of(work: Callable[..., list[Row]], *arguments: Any, **keywords: Any) -> Outcome:
    try:
        return Outcome(work(*arguments, **keywords))
    except Cancelled:
        raise
    except HumorError as error:
        return Outcome(error=str(error), details="".join(getattr(error, "__notes__", ())))
    except Exception as error:
        return Outcome(error=explain(error), details=details_of(error))


def stored_metrics(take: Take) -> dict[str, float]:
    """Under their names in records, summaries and `humor report --json`."""
    quality = measure(take)
    return {
        "penetration_cm": quality.penetration_cm,
        "float_cm": quality.float_cm,
        "skate_percent": quality.skate_percent,
        "stability_percent": quality.stability_percent,
        "self_penetration_cm": quality.self_penetration_cm,
        "jitter": quality.jitter,
    }


def take_row(take: Take, files: list[Path]) -> Row:
    return {
        "files": [path.name for path in files],
        "frames": len(take.times),
        "seconds": float(take.times[-1] - take.times[0]),
        **stored_metrics(take),
        "notes": " ".join(take.notes),
    }
