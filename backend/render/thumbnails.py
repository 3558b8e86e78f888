"""A small picture of a person, to choose them by."""

from contextlib import closing, suppress
from pathlib import Path

import cv2
import numpy as np
from jaxtyping import Float, UInt8

from ..body.skeleton import KEYPOINT
from ..core.camera import Framing
from ..core.errors import HumorError
from ..formats.video.decode import read_frames
from ..formats.video.picture import Region
from ..observations import Observations

SIDE = 128
MARGIN = 1.35  # the keypoints stop short of the crown
_CHAIN = ("wrist", "elbow", "shoulder", "hip", "knee", "ankle")
_STROKES = [[KEYPOINT[f"{side}_{part}"] for part in _CHAIN] for side in ("left", "right")]
_STROKES += [[KEYPOINT[name] for name in ("left_shoulder", "nose", "right_shoulder")]]
_STROKES += [[KEYPOINT["left_hip"], KEYPOINT["right_hip"]]]


def portrait(person: Observations, fps: float | None = None) -> UInt8[np.ndarray, "128 128 3"]:
    """From a frame that shows them well. Without footage, a stick figure."""
    image = np.full((SIDE, SIDE, 3), 48, np.uint8)
    if person.keypoints is None or not person.keypoints.confidence.any():
        return image
    strength = person.keypoints.confidence.sum(1)
    good = np.flatnonzero(strength >= 0.95 * strength.max())
    index = good[len(good) // 2]
    pixels, seen = person.keypoints.pixels[index], person.keypoints.confidence[index] > 0
    low, high = pixels[seen].min(0), pixels[seen].max(0)
    x, y = ((low + high) / 2).tolist()
    region = Region(x, y, MARGIN * max(float((high - low).max()), 1e-6))
    framing = Framing(person.keypoints.rotation)
    frames = read_frames(Path(person.source), float(person.times[index]), fps=fps, framing=framing)
    with suppress(HumorError), closing(frames):
        return next(frames).picture.crop(region, SIDE, black_border=True)
    points = ((pixels - region.centre) / region.size + 0.5) * SIDE
    for stroke in _STROKES:
        line = points[[point for point in stroke if seen[point]]].round().astype(np.int32)
        cv2.polylines(image, [line], False, (235, 235, 235), 2, cv2.LINE_AA)
    return image


def time_in_view(person: Observations) -> Float[np.ndarray, " 2"]:
    """When they are first and last seen."""
    points = person.keypoints or person.markers
    times = person.times[points.confidence.any(1)] if points else person.times
    return (times if len(times) else person.times)[[0, -1]]
