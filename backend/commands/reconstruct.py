import os
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import HumorError
from ..reconstruct.options import METHODS, Options
from ..terminal import progress_bar, without_library_chatter
from .outputs import Device, Output, Preview, check_outputs, save


def reconstruct(
    source: Annotated[
        Path,
        Argument(
            metavar="INPUT",
            help="A video, an OpenPose folder or zip, a TRC file, or a folder of PLY or depth PNG.",
        ),
    ],
    output: Output,
    method: Annotated[str, Option(help=f"{' or '.join(METHODS)}.")] = Options.method,
    fps: Annotated[float | None, Option(help="The rate of an input that states none.")] = None,
    size: Annotated[
        str | None, Option(metavar="WxH", help="The image size of an input that states none.")
    ] = None,
    focal_px: Annotated[float | None, Option(help="The focal length in pixels.")] = None,
    height: Annotated[float | None, Option(help="The person's height in metres.")] = None,
    start: Annotated[float | None, Option(help="Begin at this second of the input.")] = None,
    end: Annotated[float | None, Option(help="Stop at this second of the input.")] = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Run the detector afresh.")] = False,
    device: Device = None,
    preview: Preview = None,
) -> None:
    """Reconstruct the motion in a video, in keypoints, in markers or in point clouds."""
    options = Options(
        method=method.lower(),
        fps=fps,
        size=None if size is None else _parse_size(size),
        focal_px=focal_px,
        height=height,
        start=start,
        end=end,
        use_cache=not no_cache,
        device=device,
    )
    if not os.path.lexists(source):
        raise HumorError(f"{source}: does not exist. Check the path.")
    check_outputs(output, preview, [source])
    with without_library_chatter(), progress_bar() as progress:
        progress("Loading", 0.0)
        from ..reconstruct import job

        take = job.reconstruct(source, options, progress)
    save(take, output, preview)


def _parse_size(text: str) -> tuple[int, int]:
    if not (sides := re.fullmatch(r"\s*(\d{1,9})\s*[xX\u00d7]\s*(\d{1,9})\s*", text)):
        raise HumorError(f"The size is {text!r}. Give width and height in pixels, as in 1920x1080.")
    return int(sides[1]), int(sides[2])
