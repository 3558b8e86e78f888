"""Google's hand model on one crop of an image."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ...formats.video.picture import Picture, Region
from ..networks import infer

MODEL_NAME, SIDE = "hand_landmark_full", 224
# The model was trained on upright hands, in squares twice the size of the box around these
# points and a tenth of its height nearer to the fingertips.
_BOXED = [0, 1, 2, 3, 5, 6, 9, 10, 13, 14, 17, 18]
_MARGIN, _RAISE = 2.0, 0.1
# It gives two flattened depth estimates, one with the pixels and one in metres. Their best sum:
_DEPTH_GAINS = (2.4, 0.64)


@dataclass(frozen=True, eq=False)
class HandLandmarks:
    pixels: Float[np.ndarray, "21 2"]
    points: Float[np.ndarray, "21 3"]  # metres, along the image's right, down, away
    presence: float  # how likely it is that the region held a hand
    rightness: float  # how likely it is a right hand


def find_hand(picture: Picture, region: Region) -> HandLandmarks:
    crop = picture.crop(region, SIDE) * np.float32(1 / 255)
    raw, presence, rightness, world = infer(MODEL_NAME, crop, (0, 1, 2, 3))
    raw, world = raw.reshape(-1, 3).astype(float), world.reshape(-1, 3).astype(float)
    metres = rms_radius(world[:, :2]) / rms_radius(raw[:, :2])  # that a pixel of the crop spans
    depth = np.column_stack([metres * raw[:, 2], world[:, 2]]) @ _DEPTH_GAINS
    points = np.column_stack([world[:, :2] @ region.rotation.T, depth])
    pixels = region.to_image(raw[:, :2] / SIDE)
    return HandLandmarks(pixels, points, float(presence[0]), float(rightness[0]))


def rms_radius(points: Float[np.ndarray, "*batch N C"]) -> Float[np.ndarray, "*batch"]:
    """The points' RMS distance from their centre; never zero."""
    return np.sqrt(points.var(-2).sum(-1) + 1e-12)


def region_around(pixels: Float[np.ndarray, "21 2"]) -> Region:
    """The crop in which the model sees a hand with these keypoints best."""
    right, down = np.average(pixels[[5, 9, 13]], 0, [1, 2, 1]) - pixels[0]
    angle = math.atan2(right, -down)
    rotation = Region(0, 0, 1, angle).rotation
    upright = pixels[_BOXED] @ rotation
    extent = np.ptp(upright, axis=0)
    x, y = rotation @ (upright.min(0) + extent * [0.5, 0.5 - _RAISE])
    return Region(float(x), float(y), max(_MARGIN * float(extent.max()), 1.0), angle)
