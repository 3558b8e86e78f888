"""The options of the commands that reconstruct."""

import re
from typing import Annotated

from typer import Option

from ..core.errors import HumorError
from ..core.options import METHODS

Method = Annotated[str, Option(help=f"{' or '.join(METHODS)}.")]
Fps = Annotated[float | None, Option(help="The frame rate of an input that states none.")]
Size = Annotated[
    str | None, Option(metavar="WxH", help="The image size of an input that states none.")
]
FocalPx = Annotated[float | None, Option(help="The focal length in pixels.")]
Height = Annotated[float | None, Option(help="The person's height in metres.")]
Start = Annotated[float | None, Option(help="Begin at this second of the input.")]
End = Annotated[float | None, Option(help="Stop at this second of the input.")]
Person = Annotated[
    str | None, Option(metavar="N|all", help="The person to track: 1 is the most prominent.")
]
CameraMotion = Annotated[str, Option(help="auto, static or moving.")]
Quality = Annotated[str, Option(help="best or fast: the detector that looks at a video.")]
Rotate = Annotated[str, Option(help="Turn a video clockwise: auto, 0, 90, 180 or 270.")]
Hands = Annotated[bool, Option("--hands", help="Also track the fingers.")]
NoCache = Annotated[bool, Option("--no-cache", help="Ignore cached detections.")]


def parse_size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (sides := re.fullmatch(r"\s*(\d{1,9})\s*[xX\u00d7]\s*(\d{1,9})\s*", text)):
        raise HumorError(f"The size is {text!r}. Give width and height in pixels, as in 1920x1080.")
    return int(sides[1]), int(sides[2])


def parse_person(text: str | None) -> tuple[int | None, bool]:
    """The person's number, and whether everybody is wanted."""
    if text is None or text.strip().lower() == "all":
        return None, text is not None
    if not re.fullmatch(r"\s*[1-9]\d{0,5}\s*", text):
        raise HumorError(f"The person is {text!r}. Give a number from 1, or all.")
    return int(text), False
