"""A batch from its clips to its summary, whoever does the work."""

import sys
from collections.abc import Callable, Generator
from contextlib import closing

from ..core.errors import HumorError
from ..environment.last_error import remember_error
from .ledger import Ledger
from .outcome import Clip, Outcome, Row
from .summary import summary_table, write_summary

# Gives each clip's outcome as it ends, in any order.
Outcomes = Generator[tuple[Clip, Outcome], None, None]
SOME_FAILED = 1


def run_batch(
    ledger: Ledger, clips: list[Clip], work: Callable[[list[Clip]], Outcomes], redo: bool = False
) -> int:
    """The exit code. An interrupted batch still leaves its summary."""
    summary = ledger.folder / "summary.csv"
    if any(clip.source == summary for clip in clips):
        raise HumorError(f"{summary}: is an input, which would be lost. Choose another folder.")
    waiting = [clip for clip in clips if redo or not ledger.is_done(clip)]
    for clip in waiting:
        ledger.claim(clip)
    errors: dict[Clip, str] = {}
    try:
        if waiting:
            with closing(work(waiting)) as outcomes:
                for count, (clip, outcome) in enumerate(outcomes, 1):
                    if error := _record_outcome(ledger, clip, outcome):
                        errors[clip] = error
                    status = "failed" if error else "done"
                    print(f"[{count}/{len(waiting)}] {status}: {clip.source}", flush=True)
    finally:
        if rows := _rows(ledger, errors):
            print(summary_table(rows))
            write_summary(rows, summary)
    done, skipped = len(waiting) - len(errors), len(clips) - len(waiting)
    print(f"{done} done, {skipped} skipped as done before, {len(errors)} failed. See {summary}")
    return SOME_FAILED if errors else 0


def _record_outcome(ledger: Ledger, clip: Clip, outcome: Outcome) -> str:
    """Record the clip as done, or else tell why it is not."""
    error = outcome.error
    if not error:
        try:
            ledger.record(clip, outcome.rows)
            return ""
        except HumorError as failure:
            error = str(failure)
    error = " ".join(error.splitlines())
    if not error.startswith(str(clip.source)):
        error = f"{clip.source}: {error}"
    print(f"humor: {error}", file=sys.stderr, flush=True)
    remember_error(error, outcome.details)
    return error


def _rows(ledger: Ledger, errors: dict[Clip, str]) -> list[Row]:
    by_name = {
        name: [row | {"status": "done", "source": record.source} for row in record.rows]
        for name, record in ledger.finished().items()
    }
    for clip, error in errors.items():
        by_name[clip.stem.name] = [{"status": "failed", "source": str(clip.source), "error": error}]
    return [row | {"clip": name} for name in sorted(by_name) for row in by_name[name]]
