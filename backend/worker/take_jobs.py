"""The worker's jobs that make one take from another. Each imports what it needs itself."""

from functools import partial
from pathlib import Path

from ..core.progress import Progress


def extend(progress: Progress, source: str, output: str, seconds: float, seed: int) -> None:
    progress("Loading", 0.0)
    from ..formats.npz import read_take, write_take
    from ..generate import job

    take = job.extend(read_take(Path(source)), seconds, seed, progress=progress)
    write_take(take, Path(output))


def fill(progress: Progress, source: str, output: str, start: float, end: float, seed: int) -> None:
    progress("Loading", 0.0)
    from ..formats.npz import read_take, write_take
    from ..generate import job

    take = job.fill(read_take(Path(source)), start, end, seed, progress=progress)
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

    from ..body.shape import Shape
    from ..formats.npz import read_take, write_take
    from ..retarget import job

    skeleton = None if joints is None else np.array(joints, float)
    take = job.retarget(read_take(Path(source)), Shape(**shape), joints=skeleton, progress=progress)
    write_take(take, Path(output))


def clean(progress: Progress, source: str, output: str, detail: float) -> None:
    progress("Loading", 0.0)
    from ..cleanup.clean import clean
    from ..formats.npz import read_take, write_take

    take = read_take(Path(source))
    write_take(take.visit_by_visit(lambda v: clean(v, detail, progress=progress)), Path(output))


def refit(progress: Progress, source: str, output: str) -> None:
    """Work out what a take's layers lack. Both files hold layers."""
    progress("Loading", 0.0)
    from ..cleanup.coarse import coarse_take
    from ..cleanup.resolve import resolve
    from ..edits.file import read_layers, write_layers
    from ..edits.stack import Solvers
    from ..retarget import job

    work = (coarse_take, job.retarget, resolve)
    solvers = Solvers(*(partial(solver, progress=progress) for solver in work))
    write_layers(read_layers(Path(source)).completed(solvers), Path(output))


def smpl_body(progress: Progress, source: str, output: str, model: str) -> None:
    progress("Loading", 0.0)
    from ..formats.npz import read_take, write_take
    from ..formats.smpl.fit import with_smpl_body

    write_take(with_smpl_body(read_take(Path(source)), Path(model)), Path(output))


TAKE_JOBS = (extend, fill, retarget, clean, refit, smpl_body)
