"""Synthetic keypoints: motion projected through a random camera, with a detector's errors."""

from typing import NamedTuple

import roma
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..body.keypoints import (
    KEYPOINT_JOINTS,
    KEYPOINT_MARKERS,
    MARKER_JOINTS,
    keypoint_offsets,
    marker_offsets,
)
from ..body.kinematics import attached_points
from ..body.skeleton import KEYPOINT_NAMES, mirror_order
from ..models.detector_errors import HIPS, DetectorErrors
from ..models.virtual_camera import DepthSource, KeypointWindow, look_along
from .sampling import bernoulli, correlated_noise, log_uniform, random_interval, uniform

_COUNT = len(KEYPOINT_NAMES)
_MARKED = [MARKER_JOINTS[marker] for marker in KEYPOINT_MARKERS]  # the joints that carry markers


def keypoint_group(*parts: str) -> Bool[Tensor, " 23"]:
    return torch.tensor([name.endswith(parts) for name in KEYPOINT_NAMES])


_FACE, _FEET = keypoint_group("nose", "eye", "ear"), keypoint_group("toe", "heel")
LEGS, ARMS = _FEET | keypoint_group("knee", "ankle"), keypoint_group("elbow", "wrist")
_LEFT = torch.tensor([name.startswith("left") for name in KEYPOINT_NAMES])
LIMBS = torch.stack([LEGS & _LEFT, LEGS & ~_LEFT, ARMS & _LEFT, ARMS & ~_LEFT])
# Metres sideways, backwards and up.
_LEG_SIGMAS = {"hip": (0.012, 0.015, 0.025), "knee": (0.005, 0.015, 0.02)}
_LEG_SIGMAS |= {"ankle": (0.004, 0.01, 0.015)}


class StaticCameras(NamedTuple):
    camera_from_world: Float[Tensor, "B 3 3"]
    position: Float[Tensor, "B 3"]

    def to_camera(self, points: Float[Tensor, "B T P 3"]) -> Float[Tensor, "B T P 3"]:
        return (points - self.position[:, None, None]) @ self.camera_from_world.mT[:, None]


def random_cameras(root: Float[Tensor, "B T 3"]) -> StaticCameras:
    """Mostly level cameras at chest height; some look steeply down or up, or lie on their side."""
    count, centre = len(root), root.mean(1)
    reach = (root - centre[:, None]).norm(dim=-1).amax(1)
    distance = log_uniform(1.8, 9, count) + reach
    usual = ((uniform(0.5, 1.9, count) - centre[:, 2]) / distance).clamp(-0.9, 0.9).asin()
    pitch = torch.where(bernoulli(0.35, count), uniform(-0.25, 0.85, count), usual)
    roll = torch.randn(count) * torch.where(bernoulli(0.2, count), 0.25, 0.04)
    angles = torch.stack([uniform(0, 2 * torch.pi, count), -torch.pi / 2 - pitch, roll], -1)
    world_from_camera = roma.euler_to_rotmat("ZXZ", angles)
    position = centre - distance[:, None] * world_from_camera[..., 2]
    off_centre = look_along(0.12 * torch.randn(count, 2))
    return StaticCameras((world_from_camera @ off_centre).mT, position)


def simulate_detections(
    positions: Float[Tensor, "B T 22 3"],
    world_rotations: Float[Tensor, "B T 22 3 3"],
    rest_joints: Float[Tensor, "B 1 52 3"],
    cameras: StaticCameras,
    depth_source: Int[Tensor, " B"],
    error_model: DetectorErrors,
    varied: bool = False,
) -> KeypointWindow:
    """Keypoints with the modelled detector's errors, or those of another detector or a tracker.

    `varied` adds motion blur, and legs whose keypoints lie further from their joints.
    """
    count, frames = positions.shape[:2]
    source = depth_source[:, None, None]
    estimated, measured = source == DepthSource.ESTIMATED, source == DepthSource.MEASURED
    bias = _keypoint_bias(count)
    offsets = keypoint_offsets(rest_joints) + bias + (_leg_bias(count) if varied else 0)
    world = attached_points(positions, world_rotations, KEYPOINT_JOINTS, offsets)
    tracked = depth_source == DepthSource.MEASURED
    offsets = marker_offsets(rest_joints[tracked])[:, :, KEYPOINT_MARKERS]
    offsets = offsets + bias[tracked] * bernoulli(0.6, len(offsets), 1, 1, 1)
    world[tracked] = attached_points(positions[tracked], world_rotations[tracked], _MARKED, offsets)
    points = cameras.to_camera(world)
    hips = points[:, :, HIPS].mean(2)
    camera_from_view = look_along(hips[..., :2] / hips[..., 2:])
    viewed = points @ camera_from_view
    errors = error_model(viewed, _blur(points) if varied else None)

    noise = _detector_noise(error_model, count, frames) * errors.sigma @ errors.view_from_crop.mT
    noise = noise + errors.bias * uniform(0.5, 1.2, count, 1, 1, 1) * estimated[..., None]
    tracker_noise = torch.randn_like(noise) * log_uniform(0.002, 0.05, count, 1, 1, 1)
    tracker_noise = tracker_noise + noise * uniform(-1.5, 1, count, 1, 1, 1).clamp_min(0)
    viewed = viewed + torch.where(measured[..., None], tracker_noise, noise + _outliers(noise))
    # The depth that a detector reports is wrong by itself: it moves no pixel.
    depths = viewed[..., 2] - hips.norm(dim=-1, keepdim=True)
    lean = 0.1 * torch.randn(count, 1, 1) * viewed[..., 1]
    depths = torch.where(estimated, depths * log_uniform(0.75, 1.3, count, 1, 1) + lean, depths)
    viewed[..., 2] = (points * camera_from_view[:, :, None, :, 2]).sum(-1)
    points = viewed @ camera_from_view.mT
    rays = points[..., :2] / points[..., 2:].clamp_min(0.2)

    confidence = torch.where(measured, 1.0, _confidence(errors.visibility_logits, estimated))
    confidence = confidence * ~_missing(world, viewed, estimated, measured)
    return _with_swaps(KeypointWindow(rays, confidence, depths, depth_source), ~measured[..., 0])


def _keypoint_bias(count: int) -> Float[Tensor, "B 1 23 3"]:
    """Detectors, clothes and bodies differ in where a keypoint sits, mostly alike on both sides."""
    own = torch.randn(count, 1, _COUNT, 3)
    mirrored = own[:, :, mirror_order(KEYPOINT_NAMES)] * own.new_tensor([-1, 1, 1])
    sigma = 0.008 + 0.006 * keypoint_group("hip", "shoulder") - 0.004 * _FACE
    return (own + 0.7 * mirrored) * sigma[:, None] * uniform(0.3, 1.2, count, 1, 1, 1)


def _leg_bias(count: int) -> Float[Tensor, "B 1 23 3"]:
    """Clothes and shoes move hips, knees and ankles, alike on both sides.

    Without this, a straight leg whose keypoints are out of line or too close reads as a bent one.
    """
    bias = torch.zeros(count, 1, _COUNT, 3)
    for part, sigmas in _LEG_SIGMAS.items():
        bias[:, :, keypoint_group(part)] = torch.randn(count, 1, 1, 3) * torch.tensor(sigmas)
    bias[:, :, ~_LEFT, 0] *= -1
    return bias * uniform(0, 1.3, count, 1, 1, 1)


def _blur(points: Float[Tensor, "B T 23 3"]) -> Float[Tensor, "B T 23"]:
    shutter = uniform(-0.3, 1, len(points), 1, 1).clamp_min(0)  # in frames
    return shutter * torch.gradient(points[..., :2], dim=1)[0].norm(dim=-1)


def _detector_noise(model: DetectorErrors, count: int, frames: int) -> Float[Tensor, "B T 23 3"]:
    """A constant offset, a slow and a fast drift, and jitter, in about the measured proportions."""
    next_frame, later = model.persistence.tolist()
    middle = max(next_frame - later, 0.05)
    variances = [0.5 * later, 0.5 * later + 0.5 * middle, 0.5 * middle, 1 - next_frame]
    variances = torch.tensor(variances).clamp_min(0.01) * log_uniform(0.3, 2.5, count, 4)
    channels = 3 * _COUNT
    parts = [correlated_noise(count, frames, channels, tau) for tau in (200, 12, 2.5)]
    parts.append(torch.randn(count, frames, channels))
    noise = (torch.stack(parts, -1) * variances.sqrt()[:, None, None]).sum(-1) @ model.mixing.T
    return noise.unflatten(-1, (-1, 3)) * log_uniform(0.4, 1.3, count, 1, 1, 1)


def _outliers(like: Float[Tensor, "B T 23 3"]) -> Float[Tensor, "B T 23 3"]:
    """Now and then a limb is placed far off, with no loss of confidence."""
    count, frames = like.shape[:2]
    limb = LIMBS[torch.randint(len(LIMBS), (count,))] * (1 - 0.6 * keypoint_group("elbow", "knee"))
    wrong = random_interval(0.3, 30, count, frames)[..., None] * limb[:, None]
    return 0.12 * correlated_noise(count, frames, 3, 6)[:, :, None] * wrong[..., None]


def _confidence(
    logits: Float[Tensor, "B T 23"], estimated: Bool[Tensor, "B 1 1"]
) -> Float[Tensor, "B T 23"]:
    count, frames, _ = logits.shape
    logits = logits + 0.5 * torch.randn(count, 1, 1)
    visible = (logits + correlated_noise(count, frames, _COUNT, 6)).sigmoid()
    score = (0.3 + 0.6 * visible + 0.06 * torch.randn_like(visible)).clamp(0.05, 1)
    score = torch.where(bernoulli(0.15, count, 1, 1), 1.0, score * uniform(0.8, 1.1, count, 1, 1))
    score = score.clamp_max(1) * (visible > uniform(-0.3, 0.3, count, 1, 1))
    return torch.where(estimated, visible.clamp_min(0.01) * ~keypoint_group("small_toe"), score)


def _missing(
    world: Float[Tensor, "B T 23 3"],
    viewed: Float[Tensor, "B T 23 3"],
    estimated: Bool[Tensor, "B 1 1"],
    measured: Bool[Tensor, "B 1 1"],
) -> Bool[Tensor, "B T 23"]:
    """Smaller keypoint sets, the image's edges, occlusions, and frames with nobody."""
    count, frames = world.shape[:2]

    def per_window(probability: float) -> Bool[Tensor, "B 1 1"]:
        return bernoulli(probability, count, 1, 1)

    unknown = per_window(0.35) & _FEET & ~(measured & per_window(0.7))
    unknown |= (per_window(0.15) & _FACE) | (per_window(0.2) & keypoint_group("small_toe"))
    unknown |= per_window(0.15) & bernoulli(0.15, count, 1, _COUNT)
    unknown |= measured & per_window(0.6) & _FACE
    unknown |= measured & per_window(0.6) & keypoint_group("heel", "small_toe")
    unknown = unknown | (per_window(0.2) & bernoulli(0.05, count, frames, _COUNT))
    down = viewed[..., 1]
    cropped = per_window(0.12) & (down > uniform(-0.15, 0.85, count, 1, 1))
    cropped |= per_window(0.06) & (down < uniform(-0.7, -0.45, count, 1, 1))
    low = per_window(0.4) & measured & (world[..., 2] < uniform(0.5, 1.05, count, 1, 1))
    limb = LIMBS[torch.randint(len(LIMBS), (count,))]
    hidden = random_interval(0.15, 120, count, frames)[..., None] & limb[:, None]
    nobody = random_interval(0.15, 40, count, frames)[..., None]
    return (unknown & ~estimated) | cropped | low | hidden | nobody


def _with_swaps(keypoints: KeypointWindow, allowed: Bool[Tensor, "B 1"]) -> KeypointWindow:
    """For a few frames the legs, or all keypoints, change sides."""
    count, frames = keypoints.rays.shape[:2]
    which = LEGS | bernoulli(0.25, count, 1, 1)
    swapped = (random_interval(0.2, 10, count, frames) & allowed)[..., None] & which
    source = torch.where(swapped, torch.tensor(mirror_order(KEYPOINT_NAMES)), torch.arange(_COUNT))
    rays = keypoints.rays.take_along_dim(source[..., None], 2)
    confidence, depths = (part.take_along_dim(source, 2) for part in keypoints[1:3])
    return KeypointWindow(rays, confidence, depths, keypoints.depth_source)
