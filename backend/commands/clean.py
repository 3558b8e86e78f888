from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..cleanup.detail import check_detail
from ..formats.motions import read_motion
from .outputs import Device, Output, Preview, check_outputs, save
from .terminal import progress_bar


def clean(
    source: Annotated[Path, Argument(metavar="TAKE|BVH", help="A take, or a humanoid's BVH.")],
    output: Output,
    detail: Annotated[
        float, Option(help="From 0, the coarse motion alone, to 1, all of its detail.")
    ] = 1.0,
    device: Device = None,
    preview: Preview = None,
) -> None:
    """Remove jitter and glitches, find the floor and foot contacts, and lock the feet."""
    check_detail(detail)
    take = read_motion(source)
    check_outputs(output, preview, [source, Path(take.source)])
    with progress_bar() as progress:
        progress("Loading", 0.0)
        from ..cleanup.clean import clean as cleaned

        take = cleaned(take, detail, device=device, progress=progress)
    save(take, output, preview)
