import os
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.errors import HumorError
from ..core.memory import slow_imports
from ..core.options import Options, parse_offset, parse_rotate
from . import reconstruct_options as shared
from .outputs import Device, Layout, Output, Preview, SmplModel, check_outputs, print_doubts, save
from .terminal import progress_bar, suppress_native_stderr

_INPUTS = "A video, an image sequence, keypoints, markers, or a folder of point clouds."
_FURTHER = "Up to five more videos or keypoint files of the same performance, from other cameras."
_OFFSET = "Seconds by which a further input starts after the first, or auto. Once for each."


def reconstruct(
    source: Annotated[Path, Argument(metavar="INPUT", help=_INPUTS)],
    output: Output,
    method: shared.Method = Options.method,
    fps: shared.Fps = None,
    size: shared.Size = None,
    focal_px: shared.FocalPx = None,
    height: shared.Height = None,
    start: shared.Start = None,
    end: shared.End = None,
    layout: Layout = None,
    person: shared.Person = None,
    camera: shared.CameraMotion = Options.camera,
    hands: shared.Hands = False,
    smpl_model: SmplModel = None,
    no_cache: shared.NoCache = False,
    device: Device = None,
    preview: Preview = None,
    quality: shared.Quality = Options.quality,
    rotate: shared.Rotate = "auto",
    further: Annotated[list[Path] | None, Argument(metavar="[INPUT]...", help=_FURTHER)] = None,
    offset: Annotated[list[str] | None, Option(metavar="S|auto", help=_OFFSET)] = None,
) -> None:
    """Reconstruct the motion in a video, in keypoints, in markers or in point clouds."""
    chosen, everybody = shared.parse_person(person)
    options = Options(
        method=method.lower(),
        fps=fps,
        size=shared.parse_size(size),
        focal_px=focal_px,
        height=height,
        start=start,
        end=end,
        use_cache=not no_cache,
        device=device,
        layout=layout,
        person=chosen,
        camera=camera.lower(),
        hands=hands,
        quality=quality.lower(),
        rotate=parse_rotate(rotate),
        further_inputs=tuple(further or ()),
        offsets=tuple(map(parse_offset, offset or ())),
    )
    if not os.path.lexists(source):
        raise HumorError(f"{source}: does not exist. Check the path.")

    def checked_outputs(number: int) -> tuple[Path, Path | None]:
        paths = output, preview
        if everybody:
            paths = _numbered(output, number), preview and _numbered(preview, number)
        check_outputs(*paths, [source, *options.further_inputs], smpl_model=smpl_model)
        return paths

    checked_outputs(1)
    with suppress_native_stderr(), progress_bar() as progress:
        progress("Loading", 0.0)
        with slow_imports():
            from ..reconstruct import job

        work = (source, options, progress)
        takes = job.reconstruct_all(*work) if everybody else [job.reconstruct(*work)]
    outputs = [checked_outputs(number) for number in range(1, len(takes) + 1)]
    for take, paths in zip(takes, outputs, strict=True):
        save(take, *paths, smpl_model=smpl_model)
        print_doubts(take)


def _numbered(path: Path, number: int) -> Path:
    """The number goes before all that names the format, as in take_2.smplh.npz."""
    name = re.sub(r"(?i)(\.smpl[hx]?)?\.[^.]*$", rf"_{number}\g<0>", path.name, count=1)
    return path.parent / name
