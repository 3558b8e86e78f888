"""Points with three coordinates that lie in a plane: they are an image's, not a flat body's."""

import numpy as np
from jaxtyping import Float

from ...core.errors import HumorError
from .anatomy import extent, head_direction, median, middle, sample, select_columns
from .detections import Metadata
from .layouts import LayoutOptions
from .names import NameIndex

_THICKNESS = 1e-4  # of a person's size
_METRES_BELOW = 30  # a smaller person is not in pixels
_PERSON_PIXELS, _MARGIN = 500, 0.3


def flat_axis(points: Float[np.ndarray, "N K 3"]) -> int | None:
    """The axis along which every pose has no extent, or no values."""
    points = sample(points)
    sides = np.nan_to_num([median(extent(points[..., [axis]])) for axis in range(3)])
    is_flat = sides <= _THICKNESS * sides.max()
    return int(is_flat.argmax()) if is_flat.sum() == 1 else None


def to_image_plane(
    points: Float[np.ndarray, "N K 3"], names: list[str], choice: LayoutOptions, metadata: Metadata
) -> Float[np.ndarray, "N K 2"]:
    """With Y down, and in pixels unless they are normalised. Z goes if no axis is flat."""
    axis, columns = flat_axis(points), NameIndex(names).keypoints()
    if axis is None:
        axis, body = 2, select_columns(sample(points), columns)
        trunk = [abs(median(part)) for part in (middle(body, "shoulder") - middle(body, "hip")).T]
        if trunk[2] > 2 * max(trunk[:2]):
            raise HumorError("has Z up, so its X and Y are no image. Leave 2d out of the layout.")
    elif choice.is_3d:
        raise HumorError(f"its points have no {'xyz'[axis]}. Leave 3d out of the layout.")
    elif choice.is_3d is None:
        metadata.notes.append(
            f"The points' {'XYZ'[axis]} is constant, so they were taken to lie in an image."
        )
    plane = np.delete(points, axis, -1)
    body = select_columns(sample(plane), columns)
    size = median(extent(body))
    points_up = choice.rotation is None and head_direction(body)[1] > 0.5
    is_normalised = not points_up and not np.nanmax(np.abs(plane - 0.5), initial=0) > 1
    if is_normalised or not size > 0 or (size > _METRES_BELOW and not points_up):
        return plane
    # Sports2D's metres and FreeMoCap's single camera: the image's own frame is lost.
    plane = plane * [1, -1 if points_up else 1] * _PERSON_PIXELS / size
    low, high = np.nanquantile(sample(plane), [0.001, 0.999], axis=(0, 1))
    margin = _MARGIN * _PERSON_PIXELS
    metadata.size = (int(high[0] - low[0] + 2 * margin), int(high[1] - low[1] + 2 * margin))
    metadata.notes.append("The points are not in pixels, so the image's frame was assumed.")
    return plane - low + margin
