from pathlib import Path
from typing import Annotated

from typer import Option

from ..core.options import MAX_SEED
from ..formats.npz import read_take
from .outputs import Device, Output, Preview, check_outputs, save
from .terminal import progress_bar


def generate(
    output: Output,
    seconds: Annotated[float, Option(help="The length of the new motion.")] = 5.0,
    seed: Annotated[int, Option(min=0, max=MAX_SEED, help="Each gives another motion.")] = 0,
    source: Annotated[
        Path | None, Option("--from", metavar="TAKE", help="Continue from the end of this .npz.")
    ] = None,
    device: Device = None,
    preview: Preview = None,
) -> None:
    """Generate motion with the HuMoR prior, from nothing or from the end of a take."""
    begun = read_take(source) if source else None
    check_outputs(output, preview, [source, Path(begun.source)] if source and begun else [])
    with progress_bar() as progress:
        progress("Loading", 0.0)
        from ..generate import job as prior

        if begun:
            take = prior.extend(begun, seconds, seed, device=device, progress=progress)
        else:
            take = prior.generate(seconds, seed, device=device, progress=progress)
    save(take, output, preview, footage=False)  # which would end before the new motion begins
