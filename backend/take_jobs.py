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


def retarget(
    progress: Progress,
    source: str,
    output: str,
    shape: dict[str, float],
    joints: list[list[float]] | None = None,
) -> None:
    """`shape` holds the fields of a Shape; `joints` is another skeleton, such as a rig's."""
    progress("Loading", 0.0)
    import numpy as np

    from .body.shape import Shape
    from .formats.npz import read_take, write_take
    from .retarget import job

    skeleton = None if joints is None else np.array(joints, float)
    take = job.retarget(read_take(Path(source)), Shape(**shape), joints=skeleton, progress=progress)
    write_take(take, Path(output))


TAKE_JOBS = (extend, fill, retarget)
