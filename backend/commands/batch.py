from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ..core.errors import HumorError
from ..core.options import Options, parse_rotate
from ..environment.detector_files import holds_heavy
from ..environment.folders import models_folder
from . import reconstruct_options as shared
from .outputs import Device, Layout
from .terminal import progress_bar

_FORMATS = ("npz", "bvh")


def batch(
    inputs: Annotated[
        list[Path],
        Argument(metavar="INPUT...", help="Inputs as for reconstruct, and folders of them."),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The takes' folder.")],
    jobs: Annotated[
        int | None,
        Option(min=1, max=256, help="Clips at a time. Default: one for two cores, up to 8."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    formats: Annotated[
        list[str] | None, Option("--format", help="npz, the default, or bvh. Repeat it for both.")
    ] = None,
    redo: Annotated[bool, Option("--redo", help="Also do the clips that are done.")] = False,
    method: shared.Method = Options.method,
    fps: shared.Fps = None,
    size: shared.Size = None,
    layout: Layout = None,
    focal_px: shared.FocalPx = None,
    height: shared.Height = None,
    start: shared.Start = None,
    end: shared.End = None,
    person: shared.Person = None,
    camera: shared.CameraMotion = Options.camera,
    hands: shared.Hands = False,
    no_cache: shared.NoCache = False,
    device: Device = None,
    quality: shared.Quality = Options.quality,
    rotate: shared.Rotate = "auto",
) -> None:
    """Reconstruct many clips. Skips those that are done; the exit code is 1 if any failed."""
    from ..batch.cluster import run_on_cluster
    from ..batch.inputs import find_clips
    from ..batch.ledger import Ledger
    from ..batch.local import run_here
    from ..batch.outcome import Clip
    from ..batch.run import Outcomes, run_batch

    if scheduler is not None and (jobs or not scheduler.strip()):
        raise HumorError("Give either --jobs, or --scheduler with the cluster's address.")
    number, everybody = shared.parse_person(person)
    # These keys are stored in the ledger.
    chosen: dict[str, Any] = {
        "method": method.lower(),
        "fps": fps,
        "size": shared.parse_size(size),
        "layout": layout,
        "focal_px": focal_px,
        "height": height,
        "start": start,
        "end": end,
        "person": number,
        "camera": camera.lower(),
        "hands": hands,
        "quality": quality.lower(),
        "rotate": parse_rotate(rotate),
    }
    unrecorded: dict[str, Any] = {"use_cache": not no_cache, "device": device}
    Options(**chosen, **unrecorded)  # refuses a bad value before any work
    suffixes = _suffixes(formats)
    # What is left at its default does not count, so that a new option makes nothing stale.
    recorded = {key: value for key, value in chosen.items() if value != getattr(Options, key)}
    recorded |= {"suffixes": suffixes, "everybody": everybody}
    settings = chosen | unrecorded | recorded
    # What a cluster has set up is not known here.
    ledger = Ledger(output, recorded, not scheduler and holds_heavy(models_folder()))
    clips = ledger.clips(find_clips(inputs, output), suffixes)

    def work(waiting: list[Clip]) -> Outcomes:
        if scheduler:
            yield from run_on_cluster(waiting, settings, scheduler)
        else:
            with progress_bar() as progress:
                yield from run_here(waiting, settings, jobs, progress)

    raise typer.Exit(run_batch(ledger, clips, work, redo))


def _suffixes(formats: list[str] | None) -> list[str]:
    chosen = {name.lower().lstrip(".") for name in formats or _FORMATS[:1]}
    if unknown := sorted(chosen.difference(_FORMATS)):
        raise HumorError(f"There is no format {unknown[0]!r}. Choose {' or '.join(_FORMATS)}.")
    return [f".{name}" for name in _FORMATS if name in chosen]
