"""The worker's jobs that make one take from another. Each imports what it needs itself."""

from pathlib import Path

from .progress import Progress


def extend(progress: Progress, source: str, output: str, seconds: float, seed: int) -> None:
    progress("Loading", 0.0)
    from .formats.npz import read_take, write_take
    from .reconstruct import generate

    take = generate.extend(read_take(Path(source)), seconds, seed, progress=progress)
    write_take(take, Path(output))


def fill(progress: Progress, source: str, output: str, start: float, end: float, seed: int) -> None:
    progress("Loading", 0.0)
    from .formats.npz import read_take, write_take
    from .reconstruct import generate

    take = generate.fill(read_take(Path(source)), start, end, seed, progress=progress)
    write_take(take, Path(output))


TAKE_JOBS = (extend, fill)
