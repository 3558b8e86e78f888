"""What HUMOS reads of a motion: all along the body's heading, and in units of its size."""

import torch
from jaxtyping import Float
from torch import Tensor

from ..core.resampling import RATE
from .correction import headings
from .costs import imbalance, support_polygon
from .proxy_body import PALMS, BoneMotion, ProxyBody
from .targets import Targets, hand_heights, sole_velocities


def pose_features(
    motion: BoneMotion, body: ProxyBody, targets: Targets
) -> Float[Tensor, "B T 141"]:
    to_body, size = headings(motion).mT, body.size[..., None]
    steps = motion.root.diff(dim=1, prepend=motion.root[:, :1]) * RATE
    axes = (to_body @ motion.axes[:, :, :, :2].flatten(3)).unflatten(-1, (2, -1))
    parts = [
        axes.movedim(-1, 2).flatten(2),
        (to_body @ steps[..., None])[..., 0] / size,
        (motion.root[..., 2:] - targets.ground[..., None]) / size,
        targets.planted,
        targets.supported[..., None],
    ]
    return torch.cat(parts, -1)


@torch.no_grad()
def error_features(
    motion: BoneMotion, body: ProxyBody, targets: Targets
) -> Float[Tensor, "B T 70"]:
    points, size = body.points(motion), body.size[..., None]
    to_body = headings(motion).mT
    along_floor = to_body[..., :2, :2]
    support = support_polygon(points, body, targets)
    offset, outside = imbalance(points, body, targets, support)
    offset = (along_floor @ offset[..., None])[..., 0]
    levels = torch.where(targets.planted > 0, targets.levels, targets.ground[..., None])
    heights = points.soles[:, :, 2] - levels
    velocities = (along_floor @ sole_velocities(points)).flatten(2)
    feet = along_floor @ (points.soles[:, :, :2] - motion.root[..., :2, None])
    apart = points.spheres[..., PALMS[0]] - points.spheres[..., PALMS[1]] - targets.between_hands
    errors = [
        heights / 0.02,
        heights / 0.15,
        velocities / 0.2,
        (points.skin_heights.amin(-1) - targets.lowest)[..., None] / 0.03,
        offset / 0.2,
        offset * (outside / (offset.norm(dim=-1) + 1e-6))[..., None] / 0.2,
        feet.flatten(2) / (0.4 * size),
        (hand_heights(points) - targets.hand_heights) * targets.hands_down / 0.04,
        (to_body @ apart[..., None])[..., 0] * targets.hands_meet[..., None] / 0.05,
        support.reach[..., :2].sum(-1, keepdim=True) / 0.3,
        body.overlaps(points, body.nearest_obstacles(points)).relu() / 0.05,
        velocities / 2,
    ]
    flags = [targets.planted, support.present[..., None]]
    return torch.cat([2 * (torch.cat(errors, -1) / 2).tanh(), *flags], -1)
