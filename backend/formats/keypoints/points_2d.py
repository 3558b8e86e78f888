"""Points in an image: their pixels, the image's size where no file states it, and its rotation."""

import numpy as np
from jaxtyping import Float

from ...core.errors import HumorError
from .anatomy import estimate_image_size, head_direction, is_normalised, sample

_MAX_FRACTION_OUTSIDE = 0.05
_MIN_LEAN = 0.8


def to_pixels(
    points: Float[np.ndarray, "N K 2"],
    keypoints: Float[np.ndarray, "N 23 2"],
    estimate_3d: Float[np.ndarray, "N 23 3"],
    stated: tuple[int, int] | None,
    given: tuple[int, int] | None,
    notes: list[str],
) -> tuple[Float[np.ndarray, "N K 2"], tuple[int, int]]:
    """`points` in pixels, and the image's size. `keypoints` are the body's among them."""
    size, seen = stated or given, keypoints[np.isfinite(keypoints).all(-1)]
    if is_normalised(keypoints):
        # OpenPose's --keypoint_scale 4 runs from -1 to 1.
        if np.abs(seen).max() <= 1.05 and (seen < -0.1).any(1).mean() > 0.1:
            points = (points + 1) / 2
        if not size:
            size = estimate_image_size(sample(keypoints), sample(estimate_3d))
            notes.append(
                "The points are normalised to an image of unknown size. "
                f"From the body's proportions, {size[0]}x{size[1]} was assumed."
            )
        return points * size, size
    if not size:
        # With all that happens in its middle: the estimate that tilts the camera least.
        width, height = np.ceil((seen.max(0) + seen.min(0).clip(0)).clip(2) / 2) * 2
        size = int(width), int(height)
        notes.append(f"No image size is stated. {size[0]}x{size[1]} was assumed.")
    elif not stated and (seen > np.multiply(size, 1.05)).any(1).mean() > _MAX_FRACTION_OUTSIDE:
        right, bottom = seen.max(0)
        raise HumorError(
            f"its points reach {right:.0f}x{bottom:.0f}, outside an image of "
            f"{size[0]}x{size[1]}. Give the video's true width and height."
        )
    return points, size


def quarter_rotations(
    keypoints: Float[np.ndarray, "N 23 2"], degrees: int | None, is_likely: bool, notes: list[str]
) -> int:
    """By how many right angles to rotate the image clockwise. But a person may well be lying."""
    if degrees is not None:
        return degrees // 90
    x, y = head_direction(sample(keypoints))
    quarters = int(np.argmax([-y, -x, y, x]))
    if not quarters or max(abs(x), abs(y)) < _MIN_LEAN:
        return 0
    if is_likely:
        notes.append(
            f"The image was rotated by {90 * quarters} degrees to make the person upright. "
            "The layout turn=0 prevents that."
        )
        return quarters
    notes.append(
        f"The person is not upright. If the camera was not, give the layout turn={90 * quarters}."
    )
    return 0


def rotate_quarters(
    vectors: Float[np.ndarray, "*batch C"], quarters: int
) -> Float[np.ndarray, "*batch C"]:
    """Clockwise in the image, about its origin. Numbers after x and y stay."""
    for _ in range(quarters):
        vectors = np.concatenate([-vectors[..., 1:2], vectors[..., :1], vectors[..., 2:]], -1)
    return vectors
