"""What was seen of one person, whatever saw it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float


@dataclass(frozen=True, eq=False)
class Keypoints:
    """Points in an image, in the order of KEYPOINT_NAMES. All values are finite."""

    pixels: Float[np.ndarray, "T 23 2"]
    confidence: Float[np.ndarray, "T 23"]  # 0 to 1; 0 where a point or the whole person is missing
    image_size: tuple[int, int]  # width, height of the upright image, in square pixels
    # BlazePose's own 3D guess: metres from between the hips, along the image's right, down, away.
    hint: Float[np.ndarray, "T 23 3"] | None = None
    focal_px: float | None = None  # if the source states it


@dataclass(frozen=True, eq=False)
class Observations:
    times: Float[np.ndarray, " T"]  # increasing seconds from the source's first frame
    keypoints: Keypoints | None = None
    source: str = ""  # the absolute path of what was read
    notes: tuple[str, ...] = ()  # what was assumed, for the user to read
