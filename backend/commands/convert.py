from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..core.errors import HumorError
from ..core.options import Options
from ..formats.smpl.amass import WORLD_FROM_FILE, is_amass, read_amass
from .outputs import Output, Preview, SmplModel, check_outputs, save


def convert(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A take, a BVH file, or an AMASS-style .npz.")
    ],
    output: Output,
    smpl_model: SmplModel = None,
    fps: Annotated[float | None, Option(help="The frame rate, if SMPL poses lack it.")] = None,
    up: Annotated[str | None, Option(help="The up axis of SMPL poses: z, y or -y.")] = None,
    preview: Preview = None,
) -> None:
    """Save a motion in another format, or with the body of your SMPL model."""
    from ..formats.motions import read_motion

    if up and up.lower() not in WORLD_FROM_FILE:
        raise HumorError(f"The up axis is {up!r}. Choose {', '.join(WORLD_FROM_FILE)}.")
    if is_amass(source):
        take = read_amass(source, fps=Options(fps=fps).fps, up=up and up.lower())
    else:
        take = read_motion(source)
        if fps or up:
            raise HumorError(f"{source}: holds no SMPL poses. Leave out --fps and --up.")
    check_outputs(output, preview, [source, Path(take.source)], smpl_model=smpl_model)
    save(take, output, preview, smpl_model=smpl_model)
