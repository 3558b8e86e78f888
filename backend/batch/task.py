"""One clip's work, the same in a worker here and on a cluster. Its values are all JSON."""

import os
from pathlib import Path
from typing import Any

from ..core.errors import HumorError
from ..core.options import Options
from ..core.progress import Progress
from ..formats.motions import write_motion
from ..worker import server
from .outcome import Row, outcome_of, take_row


def process_clip(
    progress: Progress, source: str, stem: str, settings: dict[str, Any]
) -> dict[str, Any]:
    """A stored Outcome."""
    return outcome_of(_make_takes, progress, Path(source), stem, **settings).stored()


def _make_takes(
    progress: Progress, source: Path, stem: str, suffixes: list[str], everybody: bool, **fields: Any
) -> list[Row]:
    if not os.path.lexists(source):
        raise HumorError(f"{source}: does not exist. Check the path.")
    progress("Loading", 0.0)
    from ..reconstruct import job

    options = Options(**fields | {"size": fields["size"] and tuple(fields["size"])})  # pyright: ignore
    if everybody:
        people = enumerate(job.reconstruct_all(source, options, progress), 1)
        takes = {f"{stem}_person_{number}": take for number, take in people}
    else:
        takes = {stem: job.reconstruct(source, options, progress)}
    rows = []
    for name, take in takes.items():
        files = [Path(name + suffix) for suffix in suffixes]
        for path in files:
            write_motion(take, path)
        rows.append(take_row(take, files))
    return rows


if __name__ == "__main__":
    server.main({"clip": process_clip})
