"""How a detector fails on fast, inverted and half-hidden people, added to synthetic keypoints."""

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.skeleton import KEYPOINT_NAMES, mirror_order
from ..models.detector_errors import HIPS, SHOULDERS
from ..models.virtual_camera import DepthSource, KeypointWindow
from .sampling import bernoulli, correlated_noise, log_uniform, random_interval, uniform
from .synthetic_keypoints import ARMS, LEGS, LIMBS, keypoint_group

_COUNT = len(KEYPOINT_NAMES)
_TWINS = mirror_order(KEYPOINT_NAMES)
# An elbow or a knee goes part of the way with the end of its limb.
_REACH = LIMBS * (1 - 0.4 * keypoint_group("elbow", "knee"))
FAST = 0.1  # metres a frame, at which a limb is lost about half as often as it can be


def with_tracking_failures(
    keypoints: KeypointWindow, points: Float[Tensor, "B T 23 3"], fraction: float
) -> KeypointWindow:
    """A fraction of the windows are hard ones. `points` are the true keypoints in the camera."""
    seen = keypoints.depth_source != DepthSource.MEASURED
    hard = (bernoulli(fraction, len(points)) & seen).nonzero()[:, 0]
    if len(hard) == 0:
        return keypoints
    rays, confidence, depths = (part[hard] for part in keypoints[:3])
    points = points[hard]
    distance = points[:, :, HIPS, 2:].mean(2, keepdim=True).clamp_min(0.5)
    # Metres at the person, and the confidence.
    found = torch.cat([rays * distance, depths[..., None], confidence[..., None]], -1)
    for failure in (_lost_limb, _lost_limb, _bars, _lasting_swap, _wrong_frames):
        found = failure(found, points)
    doubt = torch.where(bernoulli(0.25, len(hard), 1, 1), uniform(0.3, 1, len(hard), 1, 1), 1)
    failed = found[..., :2] / distance, found[..., 3] * doubt, found[..., 2]
    rays, confidence, depths = (
        whole.index_copy(0, hard, part) for whole, part in zip(keypoints[:3], failed, strict=True)
    )
    return KeypointWindow(rays, confidence, depths, keypoints.depth_source)


def _lost_limb(
    found: Float[Tensor, "B T 23 4"], points: Float[Tensor, "B T 23 3"]
) -> Float[Tensor, "B T 23 4"]:
    """About its fastest moment, a limb collapses onto its twin, stays behind, or is not seen."""
    count, frames = found.shape[:2]
    speeds = torch.gradient(points[..., :2], dim=1)[0].norm(dim=-1) @ (LIMBS / LIMBS.sum(1, True)).T
    pick = torch.multinomial(speeds.flatten(1) ** 3 + 1e-9, 1)
    middle, limb = pick // len(LIMBS), pick[:, 0] % len(LIMBS)
    speed = speeds.flatten(1).gather(1, pick)
    happens = torch.rand(count, 1) < 0.15 + 0.6 * speed / (speed + FAST)
    half = log_uniform(1, 12, count, 1)
    during = (half - (torch.arange(frames) - middle).abs()).clamp(0, 1) * happens
    # The detector finds it again now and then.
    during = during * (correlated_noise(count, frames, 1, 1.5)[..., 0] > -1)
    weights = (during[..., None] * _REACH[limb, None])[..., None]

    hips = found[:, :, HIPS, :3].mean(2, keepdim=True)
    start = (middle - half).long().clamp_min(0)[..., None, None]
    behind = (found[..., :3] - hips).take_along_dim(start, 1) + hips
    wrong = torch.where(bernoulli(0.55, count, 1, 1, 1), found[:, :, _TWINS, :3], behind)
    wrong = wrong + 0.04 * torch.randn(count, frames, 1, 3)
    kept = uniform(-0.25, 1.5, count, 1, 1, 1).clamp(0, 1)
    confidence = found[..., 3:] * torch.where(weights > 0, kept, 1)
    return torch.cat([found[..., :3].lerp(wrong, weights), confidence], -1)


def _bars(
    found: Float[Tensor, "B T 23 4"], points: Float[Tensor, "B T 23 3"]
) -> Float[Tensor, "B T 23 4"]:
    """Behind a rail, a post or a box that stands still in the picture, keypoints wander."""
    count, frames = found.shape[:2]
    angle = torch.pi / 2 * bernoulli(0.6, count, 3) + 0.2 * torch.randn(count, 3)
    normals = torch.stack([angle.cos(), angle.sin()], 1)
    centred = points[..., :2] - points[..., :2].mean((1, 2), keepdim=True)
    gaps = (centred @ normals[:, None] - 0.5 * torch.randn(count, 1, 1, 3)).abs()
    hidden = (1.5 - gaps / log_uniform(0.03, 0.2, count, 1, 1, 3)).clamp(0, 1).amax(-1, True)
    hidden = hidden * bernoulli(0.35, count, 1, 1, 1)
    drift = correlated_noise(count, frames, 3 * _COUNT, 4).unflatten(-1, (-1, 3))
    moved = found[..., :3] + hidden * drift * log_uniform(0.015, 0.07, count, 1, 1, 1)
    return torch.cat([moved, found[..., 3:] * (1 - hidden * uniform(0, 0.9, count, 1, 1, 1))], -1)


def _lasting_swap(
    found: Float[Tensor, "B T 23 4"], _: Float[Tensor, "B T 23 3"]
) -> Float[Tensor, "B T 23 4"]:
    """The legs or the arms change sides, or the front is taken for the back."""
    count, frames = found.shape[:2]
    kind = torch.multinomial(torch.tensor([0.45, 0.15, 0.4]), count, True)
    which = torch.stack([LEGS, ARMS, torch.ones_like(LEGS)])[kind]
    during = random_interval(0.35, 32, count, frames, shortest=3)
    other = found[:, :, _TWINS]
    middle = found[:, :, HIPS, 2].mean(2, keepdim=True)
    turned = (kind == 2)[:, None, None] & bernoulli(0.7, count, 1, 1)
    other[..., 2] = torch.where(turned, 2 * middle - other[..., 2], other[..., 2])
    return torch.where((during[..., None] & which[:, None])[..., None], other, found)


def _wrong_frames(
    found: Float[Tensor, "B T 23 4"], points: Float[Tensor, "B T 23 3"]
) -> Float[Tensor, "B T 23 4"]:
    """Bursts of a misplaced, rotated body, or of nobody: mostly while the person is inverted."""
    count, frames = found.shape[:2]
    trunk = points[:, :, SHOULDERS].mean(2) - points[:, :, HIPS].mean(2)
    inverted = trunk[..., 1] > -0.3 * trunk.norm(dim=-1)
    bursts = correlated_noise(count, frames, 1, 3)[..., 0] > uniform(0.2, 1.8, count, 1)
    during = (inverted & bursts) | random_interval(0.2, 8, count, frames)
    angle = 1.5 * correlated_noise(count, frames, 1, 4) * uniform(0, 1, count, 1, 1)
    centre = found[:, :, HIPS + SHOULDERS, :2].mean(2, keepdim=True)
    x, y = (found[..., :2] - centre).unbind(-1)
    cos, sin = angle.cos(), angle.sin()
    rotated = centre + torch.stack([cos * x - sin * y, sin * x + cos * y], -1)
    limbs = correlated_noise(count, frames, 3 * len(LIMBS), 2).unflatten(-1, (-1, 3))
    wrong = torch.cat([rotated, found[..., 2:3]], -1) + 0.18 * _REACH.T @ limbs
    confidence = found[..., 3:] * uniform(-0.5, 1.5, count, 1, 1, 1).clamp(0, 1)
    return torch.where(during[..., None, None], torch.cat([wrong, confidence], -1), found)
