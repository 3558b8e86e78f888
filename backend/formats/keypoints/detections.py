"""What every reader of keypoints returns: people's points, in the file's own order and units."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from ...core.camera import Framing
from ...core.errors import HumorError
from .layouts import POINT_COUNTS

MAX_FILE_BYTES = 512 * 2**20
MAX_FRAMES = 500_000  # an hour at 120 frames a second
MAX_POINTS = 1000  # of a person
MAX_TOTAL_POINTS = 15_000_000  # an hour of 133 points at 30 frames a second
X, Y, Z, CONFIDENCE = range(4)

# What files call things, in lower case and without punctuation, the best first.
CONFIDENCE_WORDS = ("visibility", "confidence", "likelihood", "score", "conf", "vis", "prob")
CONFIDENCE_WORDS += ("probability", "c", "v", "p", "presence")
FRAME_WORDS = ("syncindex", "frame", "frameid", "frameindex", "frameidx", "framenumber", "frameno")
FRAME_WORDS += ("framenum", "imageid", "image", "imagename", "filename")
MILLISECOND_WORDS = ("timestampms", "timems", "timestampinmilliseconds")
TIME_WORDS = (*MILLISECOND_WORDS, "time", "times", "timesec", "seconds", "timestamp", "timestamps")
TIME_WORDS += ("frametime", "t")
RATE_WORDS = ("fps", "framerate")
WIDTH_WORDS, HEIGHT_WORDS = (
    tuple(f"{owner}{side}" for owner in ("image", "frame", "video", ""))
    for side in ("width", "height")
)


@dataclass
class Metadata:
    """What a file says of the recording as a whole."""

    rate: float | None = None
    size: tuple[int, int] | None = None
    layout: str | None = None
    may_be_rotated: bool = False  # Caliscope detects upright, and rotates the points back
    notes: list[str] = field(default_factory=list)
    # Our own export alone has these.
    is_own: bool = False
    focal_px: float | None = None
    video: str = ""
    cuts: tuple[float, ...] = ()
    framing: Framing | None = None


@dataclass(eq=False)
class Detections:
    """A row is one person in one frame."""

    frames: Float[np.ndarray, " N"]  # as the file numbers them
    values: Float[np.ndarray, "N K 4"]  # x, y, z and confidence; NaN for what the file lacks
    listed: Float[np.ndarray, " M"]  # every frame that the file speaks of, also empty ones
    timestamps: Float[np.ndarray, " M"] | None = None  # their times
    names: tuple[str, ...] = ()  # of the last columns; a layout names those before them
    # Whether the file leaves it open if its third number is a z, as stored here, or a confidence.
    is_bare: bool = False
    estimate_3d: Float[np.ndarray, "N K 3"] | None = None  # MediaPipe's world landmarks
    identities: Float[np.ndarray, " N"] | None = None  # where a file can be trusted with them
    metadata: Metadata = field(default_factory=Metadata)


def check_count(rows: int, points: int) -> None:
    if points > MAX_POINTS or rows * points > MAX_TOTAL_POINTS:
        raise HumorError(
            f"is over the limit of {MAX_POINTS:,} points a person, or of {MAX_TOTAL_POINTS:,} "
            "points in all. Save fewer points or a shorter range."
        )


def channels_in(count: int) -> int | None:
    """How many numbers a point has in a flat list of `count` that fits a known layout."""
    return next((n for n in (3, 2, 4) if count % n == 0 and count // n in POINT_COUNTS), None)


def four_channels(values: Float[np.ndarray, "*batch C"]) -> Float[np.ndarray, "*batch 4"]:
    padded = np.full((*values.shape[:-1], 4), np.nan)
    padded[..., : values.shape[-1]] = values[..., :4]
    return padded


def last_number(name: str) -> float:
    """The frame's number in a name such as "cam2/img_0041.jpg"; NaN if it has none."""
    found = re.findall(r"[0-9]{1,18}", re.sub(r"\.[a-zA-Z]\w{1,4}$", "", name[-200:]))
    return float(found[-1]) if found else math.nan


def image_size(width: float, height: float) -> tuple[int, int] | None:
    return (int(width), int(height)) if 16 <= width < 2**16 and 16 <= height < 2**16 else None
