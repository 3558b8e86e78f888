"""Keypoints as a virtual camera would see them that follows the person at a constant zoom.

That takes the lens, the place in the image and the distance out of what a network must learn.
"""

from enum import IntEnum
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn import functional

from ..body.skeleton import KEYPOINT_NAMES

FOLLOW_FRAMES = 4.0
ZOOM_FRAMES = 10.0


class Depths(IntEnum):
    """What a source says about depth."""

    NONE = 0
    BLAZEPOSE = 1
    MEASURED = 2


# A keypoint's position, velocity, confidence and depth; the view's pan, zoom and size; the source.
FEATURES = 6 * len(KEYPOINT_NAMES) + 4 + len(Depths)


class Sighting(NamedTuple):
    """Windows of keypoints at 30 Hz, as a camera with a focal length of 1 saw them."""

    rays: Float[Tensor, "B T 23 2"]
    confidence: Float[Tensor, "B T 23"]
    depths: Float[Tensor, "B T 23"]  # metres along the line of sight, from any origin
    kind: Int[Tensor, " B"]  # of Depths


def aim(rays: Float[Tensor, "*batch 2"]) -> Float[Tensor, "*batch 3 3"]:
    """camera_from_view of the view that looks along each ray, turned no more than it must be."""
    x, y, z = functional.normalize(homogeneous(rays), dim=-1).unbind(-1)
    k = 1 / (1 + z)
    rows = [1 - k * x * x, -k * x * y, x, -k * x * y, 1 - k * y * y, y, -x, -y, z]
    return torch.stack(rows, -1).unflatten(-1, (3, 3))


def homogeneous(rays: Float[Tensor, "*batch 2"]) -> Float[Tensor, "*batch 3"]:
    return functional.pad(rays, (0, 1), value=1.0)


def followed_ray(sighting: Sighting) -> Float[Tensor, "B T 2"]:
    return _local_mean(sighting.rays, sighting.confidence[..., None], FOLLOW_FRAMES)


def aimed_features(sighting: Sighting) -> tuple[Float[Tensor, "B T F"], Float[Tensor, "B T 2"]]:
    """The network's input, and the ray that the view follows."""
    seen = (sighting.confidence > 0).to(sighting.rays.dtype)[..., None]
    weights = sighting.confidence[..., None]
    centre = followed_ray(sighting)
    camera_from_view = aim(centre)
    points = seen_from(camera_from_view, sighting.rays)
    spread = _local_mean(points.square().sum(-1, keepdim=True), weights, ZOOM_FRAMES)
    size = spread.sqrt().clamp_min(1e-3)

    # Velocities are those in the fixed camera, where a planted foot has none.
    both = seen * _previous(seen)
    steps = (points - seen_from(camera_from_view, _previous(sighting.rays))) * both
    depths = sighting.depths[..., None]
    depths = depths - (depths * weights).sum(2, True) / weights.sum(2, True).clamp_min(1e-6)
    per_keypoint = [
        points / size[..., None] * seen * 1.5,
        torch.asinh(steps / size[..., None] * 20),
        weights,
        4 * depths * seen * (sighting.kind != Depths.NONE)[:, None, None, None],
    ]
    per_frame = [
        torch.asinh((centre - _previous(centre)) / size * 20),
        torch.asinh((size / _previous(size)).log() * 100),
        size * 5,
        functional.one_hot(sighting.kind, len(Depths))[:, None].expand(-1, size.shape[1], -1),
    ]
    return torch.cat([torch.cat(per_keypoint, -1).flatten(2), *per_frame], -1), centre


def seen_from(
    camera_from_view: Float[Tensor, "B T 3 3"], rays: Float[Tensor, "B T 23 2"]
) -> Float[Tensor, "B T 23 2"]:
    turned = homogeneous(rays) @ camera_from_view
    return turned[..., :2] / turned[..., 2:].clamp_min(0.1)


def _previous(values: Float[Tensor, "B T *rest"]) -> Float[Tensor, "B T *rest"]:
    return torch.cat([values[:, :1], values[:, :-1]], 1)


def _local_mean(
    values: Float[Tensor, "B T 23 C"], weights: Float[Tensor, "B T 23 1"], frames: float
) -> Float[Tensor, "B T C"]:
    """The mean over keypoints and nearby frames. The kernel's long tails bridge gaps."""
    time = torch.arange(values.shape[1], device=values.device, dtype=values.dtype)
    kernel = (1 + ((time[:, None] - time) / (2 * frames)).square()) ** -3
    return kernel @ (values * weights).sum(2) / (kernel @ weights.sum(2)).clamp_min(1e-9)
