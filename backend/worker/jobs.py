"""The worker's jobs. Each takes a Progress and JSON values, and imports what it needs itself."""

import json
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..core.errors import HumorError
from ..core.memory import slow_imports
from ..core.progress import Progress
from .live import find_cameras, live


def warm_up(progress: Progress) -> None:
    """Pay for the slow imports while the user is still choosing."""
    progress("Loading", 0.0)
    with slow_imports():
        from ..reconstruct import job  # noqa: F401


def set_up(
    progress: Progress,
    environment: str | None,
    wheels: str | None,
    online: bool,
    output: str | None = None,
    cuda: bool = False,
) -> None:
    """Leaves a warning in `output`, if it has one."""
    from ..environment import setup

    warnings: list[str] = []
    setup.set_up(
        Path(environment) if environment else None,
        wheels=Path(wheels) if wheels else None,
        online=online,
        progress=progress,
        warn=warnings.append,
        cuda=cuda,
    )
    if warnings and output:
        Path(output).write_text(" ".join(warnings), encoding="utf-8", errors="backslashreplace")


def diagnose(progress: Progress, output: str) -> None:
    from ..environment import doctor

    progress("Checking the backend", 0.0)
    Path(output).write_text(doctor.as_text(doctor.diagnose()), encoding="utf-8")


def describe_video(progress: Progress, source: str, output: str) -> None:
    """Before set-up there is no decoder, and the file's header has to do."""
    if find_spec("av"):
        from ..formats.video.decode import decoded_facts as read_facts
    else:
        from ..formats.video.facts import header_facts as read_facts

    Path(output).write_text(json.dumps(read_facts(Path(source))), encoding="utf-8")


def reconstruct(progress: Progress, source: str, output: str, **settings: Any) -> None:
    """Further people's takes lie beside the first, under its name and _002, _003 and so on."""
    everybody = settings.get("person") == "all"
    if everybody:
        del settings["person"]
    fields = reconstruct_options(Path(source), **settings)
    warm_up(progress)
    from ..core.options import Options
    from ..formats.npz import write_take
    from ..reconstruct import job

    work = (Path(source), Options(**fields), progress)
    first, *others = job.reconstruct_all(*work) if everybody else [job.reconstruct(*work)]
    write_take(first, path := Path(output))
    for number, take in enumerate(others, 2):
        write_take(take, path.with_stem(f"{path.stem}_{number:03}"))


def find_people(progress: Progress, source: str, output: str, **settings: Any) -> None:
    """Leaves each person's thumbnail, and when they are first and last seen."""
    progress("Loading", 0.0)
    import numpy as np

    from ..core.options import Options
    from ..perception.sources import read_people
    from ..render.thumbnails import portrait, time_in_view

    options = Options(**reconstruct_options(Path(source), **settings))
    people, portraits = read_people(Path(source), options, progress), []
    for person in people:
        progress("Making thumbnails", len(portraits) / len(people))
        portraits.append(portrait(person, options.fps))
    np.savez(output, portraits=portraits, spans=[time_in_view(person) for person in people])


def reconstruct_options(
    source: Path,
    frame_start: int | None = None,
    frame_end: int | None = None,
    focal_mm: float | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fields of Options from an animator's terms: the video's frames from 1, and millimetres."""
    if frame_start or frame_end or focal_mm:
        from ..core.camera import FULL_FRAME_MM, Framing
        from ..formats.video.bars import find_bars
        from ..formats.video.decode import check_span, probe

        video = probe(source)
        frames = round(video.duration * video.rate)
        if frame_start and frame_start > frames:
            raise HumorError(
                f"{source}: has {frames} frames, so none is number {frame_start}. "
                "Choose an earlier first frame."
            )
        if frame_start:
            options["start"] = (frame_start - 1) / video.rate
        if frame_end:
            options["end"] = (frame_end - 1) / video.rate
        if focal_mm:
            span = check_span(source, video, options.get("start"), options.get("end"))
            side = Framing(bars=find_bars(source, *span, options.get("fps"))).lens_side(video.size)
            options["focal_px"] = focal_mm / FULL_FRAME_MM * side
    if options.get("size"):
        options["size"] = tuple(options["size"])
    if options.get("scene_camera"):
        from ..formats.npz import read_camera

        options["scene_camera"] = read_camera(Path(options["scene_camera"]))
    return {name: value for name, value in options.items() if value is not None}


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


def join(progress: Progress, source: str, output: str, second: str, seed: int) -> None:
    """Leaves what replaces the end of `source`."""
    progress("Loading", 0.0)
    from ..edits.transition import continuation
    from ..formats.npz import read_take, write_take

    takes = read_take(Path(source)), read_take(Path(second))
    write_take(continuation(*takes, seed, progress=progress), Path(output))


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
    write_take(take.per_segment(lambda s: clean(s, detail, progress=progress)), Path(output))


def refit(progress: Progress, source: str, output: str) -> None:
    """Work out what a take's layers lack. Both files hold layers."""
    progress("Loading", 0.0)
    from ..cleanup.coarse import coarse_take
    from ..cleanup.resolve import resolve
    from ..correct.job import correct
    from ..edits.layer import Solvers
    from ..edits.stack import read_layers, write_layers
    from ..retarget import job

    work = (coarse_take, job.retarget, resolve, correct)
    solvers = Solvers(*(partial(solver, progress=progress) for solver in work))
    write_layers(read_layers(Path(source)).completed(solvers), Path(output))


def smpl_body(progress: Progress, source: str, output: str, model: str) -> None:
    progress("Loading", 0.0)
    from ..formats.npz import read_take, write_take
    from ..formats.smpl.fit import with_smpl_body

    write_take(with_smpl_body(read_take(Path(source)), Path(model)), Path(output))


TAKE_JOBS = (
    extend,
    fill,
    join,
    retarget,
    clean,
    refit,
    smpl_body,
)  # each makes one take from another
JOBS: dict[str, Callable[..., Any]] = {
    job.__name__: job
    for job in (warm_up, set_up, diagnose, describe_video, reconstruct, find_people, *TAKE_JOBS)
} | {job.__name__: job for job in (find_cameras, live)}
