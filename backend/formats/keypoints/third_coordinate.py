"""What a point's third number is: a place in space, a confidence, or MediaPipe's rough depth."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .anatomy import are_shares, distortion, extent, head_direction, median, middle

if TYPE_CHECKING:
    from jaxtyping import Float

_PIXELS_FROM = 30  # a person who is this large is not in metres


def is_flat(points: Float[np.ndarray, "N K 3"]) -> bool:
    """Whether the third numbers are absent, or spread too little to be lengths like x and y."""
    return not median(extent(points[..., 2:])) > 0.03 * median(extent(points[..., :2]))


def may_be_confidence(third: np.ndarray, most: float) -> bool:
    known = third[np.isfinite(third)]
    return bool(known.any() and ((known >= 0) & (known <= most)).mean() > 0.99)


def lies_in_space(people: Float[np.ndarray, "N 23 3"], is_bare: bool, is_mediapipe: bool) -> bool:
    if is_flat(people):
        return False
    flat, upright = people[..., :2], -head_direction(people)[1]
    size = median(extent(flat))
    hips = np.abs(middle(people, "hip"))
    if median(np.linalg.norm(hips[:, :2], axis=-1)) < 0.02 * size:
        return True
    seen = flat[np.isfinite(flat)]
    in_square = (np.abs(seen - 0.5) < 0.75).mean() > 0.9
    in_pixels = size > _PIXELS_FROM and (seen > 0).mean() > 0.9
    if is_mediapipe and (in_square or in_pixels) and abs(median(people[..., 2])) < 2 * size:
        # Its z counts from the hips.
        return not (upright > 0.5 or (in_square and median(hips[:, 2]) < 0.1 * size))
    if is_bare and are_shares(flat) and may_be_confidence(people[..., 2], 1.5):
        return upright < -0.5 or distortion(people) < 0.7 * distortion(flat)
    if is_bare and in_pixels and may_be_confidence(people[..., 2], 100):
        return upright < 0.5
    return True
