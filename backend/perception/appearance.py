"""An appearance descriptor: the colour of each body part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from jaxtyping import Float

from ..body.skeleton import KEYPOINT
from ..formats.video.picture import Picture
from .detector import Landmarks

# Distances in appearance. Two halves of a segment are 1 to 5 apart, two people mostly over 11.
SAME = 8.0  # enough by itself, after any time
ALIKE = 14.0  # enough where position and time agree as well
DIFFERENT = 22.0  # more than a single frame deviates from its person

# Each part lies on the line between two keypoints of a side, over this fraction of it.
_PARTS = {
    "hair": ("shoulder", "ear", 1.1, 1.35),
    "nape": ("shoulder", "ear", 0.1, 0.6),
    "chest": ("shoulder", "hip", 0.15, 0.45),
    "belly": ("shoulder", "hip", 0.5, 0.85),
    "upper arm": ("shoulder", "elbow", 0.2, 0.7),
    "elbow": ("elbow", "wrist", 0.0, 0.6),
    "thigh": ("hip", "knee", 0.25, 0.8),
    "shin": ("knee", "ankle", 0.15, 0.75),
}
_ENDS = np.array(
    [
        [[KEYPOINT[f"{side}_{end}"] for end in part[:2]] for side in ("left", "right")]
        for part in _PARTS.values()
    ]
)
_ALONG = np.array([np.linspace(*part[2:], 9) for part in _PARTS.values()])
# How far towards the other side: the outline of head and trunk is half background.
_INWARDS = np.array([0.35, 0.4, 0.25, 0.25, 0, 0, 0, 0])[:, None] * np.resize([0.6, 1, 1.3], 9)
_LIGHTNESS = 0.6  # it changes with the light more than hue does


@dataclass(frozen=True, eq=False)
class Appearance:
    colours: Float[np.ndarray, "8 3"]  # CIELAB, with less weight on lightness
    weights: Float[np.ndarray, " 8"]  # how much of each part was seen; 0 for none

    def distance(self, other: Appearance) -> float:
        """Over the parts that both show; 0 if there are none."""
        shared = np.minimum(self.weights, other.weights).clip(max=1)
        squares = ((self.colours - other.colours) ** 2).sum(1)
        return float(np.sqrt(shared @ squares / max(shared.sum(), 1e-9)))

    def blended(self, later: Appearance, decay: float) -> Appearance:
        """A running mean, in which the past keeps this fraction of its weight."""
        weights = decay * self.weights + later.weights
        fraction = later.weights / np.maximum(weights, 1e-9)
        colours = self.colours + fraction[:, None] * (later.colours - self.colours)
        return Appearance(colours, weights)


def appearance_of(picture: Picture, landmarks: Landmarks) -> Appearance:
    ends = landmarks.pixels[_ENDS]  # part, side, end, xy
    points = ends[:, :, :1] + _ALONG[:, None, :, None] * np.diff(ends, axis=2)
    points += _INWARDS[:, None, :, None] * (points[:, ::-1] - points)
    rgb = picture.colours_at(points.reshape(len(_PARTS), -1, 2)).astype(np.float32) / 255
    lab = cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab).reshape(len(_PARTS), 2, -1, 3)
    seen = (landmarks.confidence[_ENDS].min(-1) > 0.5).astype(float)
    sides = np.sort(lab, 2)[:, :, lab.shape[2] // 2] * [_LIGHTNESS, 1, 1]  # the median
    colours = (sides * seen[..., None]).sum(1) / np.maximum(seen.sum(1), 1)[:, None]
    return Appearance(colours, seen.mean(1))


def median_appearance(appearances: Sequence[Appearance]) -> Appearance:
    colours = np.array([appearance.colours for appearance in appearances])
    weights = np.array([appearance.weights for appearance in appearances])
    medians = [
        np.median(part[seen], axis=0) if seen.any() else np.zeros(3)
        for part, seen in zip(colours.swapaxes(0, 1), weights.T > 0, strict=True)
    ]
    return Appearance(np.array(medians), weights.mean(0))
