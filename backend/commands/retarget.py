import re
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..body.shape import Shape
from ..core.errors import HumorError
from ..motion.rescale import METHODS, copied
from .outputs import Device, Output, Preview, check_outputs, save
from .terminal import progress_bar

_SLIDERS = [field.name for field in fields(Shape)]


def retarget(
    source: Annotated[
        Path, Argument(metavar="TAKE|BVH", help="A take's .npz, or the BVH of any humanoid.")
    ],
    output: Output,
    shape: Annotated[
        str,
        Option(
            metavar="NAME=VALUE,...",
            help="height in metres; gender, age, weight, muscle and proportions from 0 to 1. "
            "Those left out stay as they are.",
        ),
    ],
    method: Annotated[
        str, Option(help="humos refits the motion. copy only scales the root motion.")
    ] = METHODS[0],
    device: Device = None,
    preview: Preview = None,
) -> None:
    """Put a motion on a body of another shape."""
    sliders = parse_sliders(shape)
    if (method := method.lower()) not in METHODS:
        raise HumorError(f"There is no method {method!r}. Choose {' or '.join(METHODS)}.")
    check_outputs(output, preview, [source])
    with progress_bar() as progress:
        progress("Loading", 0.0)
        from ..formats.motions import read_motion

        take = read_motion(source)
        check_outputs(output, preview, [Path(take.source)])
        body = replace(take.shape, **sliders)
        if method == "copy":
            take = copied(take, body)
        else:
            from ..retarget import job

            take = job.retarget(take, body, device=device, progress=progress)
    save(take, output, preview, footage=False)


def parse_sliders(text: str) -> dict[str, float]:
    sliders: dict[str, float] = {}
    # A comma between digits is a decimal one.
    for entry in filter(str.strip, re.split(r";|,(?!\d)", text)):
        name, _, value = (part.strip().lower() for part in entry.partition("="))
        if name not in _SLIDERS:
            raise HumorError(f"The shape has no {name!r}. Choose among {', '.join(_SLIDERS)}.")
        if name in sliders:
            raise HumorError(f"The shape gives {name} twice. Give it once.")
        try:
            sliders[name] = float(value.replace(",", "."))
        except ValueError as error:
            raise HumorError(
                f"The shape's {name} is {value!r}. Give numbers, as in height=1.5,weight=0.9."
            ) from error
    if not sliders:
        raise HumorError("The shape is empty. Give one such as height=1.5,weight=0.9.")
    Shape(**sliders)
    return sliders
