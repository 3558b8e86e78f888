"""Points in an image: their pixels, the image's size where no file states it, and its turn."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import HumorError
from .anatomy import are_shares, head_direction, likeliest_size, sample

if TYPE_CHECKING:
    from jaxtyping import Float

_MAX_SHARE_OUTSIDE = 0.05
_LEANS_FROM = 0.8


def to_pixels(
    points: Float[np.ndarray, "N K 2"],
    keypoints: Float[np.ndarray, "N 23 2"],
    hint: Float[np.ndarray, "N 23 3"],
    stated: tuple[int, int] | None,
    given: tuple[int, int] | None,
    notes: list[str],
) -> tuple[Float[np.ndarray, "N K 2"], tuple[int, int]]:
    """`points` in pixels, and the image's size. `keypoints` are the body's among them."""
    size, seen = stated or given, keypoints[np.isfinite(keypoints).all(-1)]
    if are_shares(keypoints):
        # OpenPose's --keypoint_scale 4 runs from -1 to 1.
        if np.abs(seen).max() <= 1.05 and (seen < -0.1).any(1).mean() > 0.1:
            points = (points + 1) / 2
        if not size:
            size = likeliest_size(sample(keypoints), sample(hint))
            notes.append(
                "The points are shares of an image of unknown size. "
                f"From the body's proportions, {size[0]}x{size[1]} was assumed."
            )
        return points * size, size
    if not size:
        # With all that happens in its middle: the guess that tilts the camera least.
        width, height = np.ceil((seen.max(0) + seen.min(0).clip(0)).clip(2) / 2) * 2
        size = int(width), int(height)
        notes.append(f"No image size is stated. {size[0]}x{size[1]} was assumed.")
    elif not stated and (seen > np.multiply(size, 1.05)).any(1).mean() > _MAX_SHARE_OUTSIDE:
        right, bottom = seen.max(0)
        raise HumorError(
            f"its points reach {right:.0f}x{bottom:.0f}, outside an image of "
            f"{size[0]}x{size[1]}. Give the video's true width and height."
        )
    return points, size


def quarter_turns(
    keypoints: Float[np.ndarray, "N 23 2"], degrees: int | None, is_likely: bool, notes: list[str]
) -> int:
    """How often the image is to be turned clockwise. But a person may well be lying."""
    if degrees is not None:
        return degrees // 90
    x, y = head_direction(sample(keypoints))
    turns = int(np.argmax([-y, -x, y, x]))
    if not turns or max(abs(x), abs(y)) < _LEANS_FROM:
        return 0
    if is_likely:
        notes.append(
            f"The image was turned by {90 * turns} degrees to make the person upright. "
            "The layout turn=0 prevents that."
        )
        return turns
    notes.append(
        f"The person is not upright. If the camera was not, give the layout turn={90 * turns}."
    )
    return 0


def turned(vectors: Float[np.ndarray, "*batch C"], turns: int) -> Float[np.ndarray, "*batch C"]:
    """Clockwise in the image, about its origin. Numbers after x and y stay."""
    for _ in range(turns):
        vectors = np.concatenate([-vectors[..., 1:2], vectors[..., :1], vectors[..., 2:]], -1)
    return vectors
