"""Motion as a random camera and a faulty detector would report it."""

from typing import NamedTuple

import roma
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.kinematics import attached_points
from ..body.markers import KEYPOINT_MARKERS, MARKER_JOINTS, marker_offsets
from ..body.skeleton import KEYPOINT_NAMES, mirror_order
from ..models.detector_errors import HIPS, DetectorErrors
from ..models.virtual_camera import Depths, Sighting, aim
from .sampling import chance, drift, log_uniform, stretch, uniform

_COUNT = len(KEYPOINT_NAMES)


def _group(*parts: str) -> Bool[Tensor, " 23"]:
    return torch.tensor([name.endswith(parts) for name in KEYPOINT_NAMES])


_FACE, _FEET = _group("nose", "eye", "ear"), _group("toe", "heel")
_LEGS, _ARMS = _FEET | _group("knee", "ankle"), _group("elbow", "wrist")
_LEFT = torch.tensor([name.startswith("left") for name in KEYPOINT_NAMES])
_LIMBS = torch.stack([_LEGS & _LEFT, _LEGS & ~_LEFT, _ARMS & _LEFT, _ARMS & ~_LEFT])


class Tripods(NamedTuple):
    camera_from_world: Float[Tensor, "B 3 3"]
    position: Float[Tensor, "B 3"]

    def to_camera(self, points: Float[Tensor, "B T P 3"]) -> Float[Tensor, "B T P 3"]:
        return (points - self.position[:, None, None]) @ self.camera_from_world.mT[:, None]


def random_tripods(root: Float[Tensor, "B T 3"]) -> Tripods:
    """Mostly level cameras at chest height; some look steeply down or up, or lie on their side."""
    count, centre = len(root), root.mean(1)
    reach = (root - centre[:, None]).norm(dim=-1).amax(1)
    distance = log_uniform(1.8, 9, count) + reach
    usual = ((uniform(0.5, 1.9, count) - centre[:, 2]) / distance).clamp(-0.9, 0.9).asin()
    pitch = torch.where(chance(0.35, count), uniform(-0.25, 0.85, count), usual)
    roll = torch.randn(count) * torch.where(chance(0.2, count), 0.25, 0.04)
    angles = torch.stack([uniform(0, 2 * torch.pi, count), -torch.pi / 2 - pitch, roll], -1)
    world_from_camera = roma.euler_to_rotmat("ZXZ", angles)
    position = centre - distance[:, None] * world_from_camera[..., 2]
    glance = aim(0.12 * torch.randn(count, 2))
    return Tripods((world_from_camera @ glance).mT, position)


def detect(
    positions: Float[Tensor, "B T 22 3"],
    world_rotations: Float[Tensor, "B T 22 3 3"],
    rest_joints: Float[Tensor, "B 1 52 3"],
    tripods: Tripods,
    kind: Int[Tensor, " B"],
    detector: DetectorErrors,
) -> Sighting:
    """Keypoints with BlazePose's measured errors, or those of some other detector or tracker."""
    count, frames = positions.shape[:2]
    blaze, measured = ((kind == k)[:, None, None] for k in (Depths.BLAZEPOSE, Depths.MEASURED))
    placement = _placement(count)
    offsets = keypoint_offsets(rest_joints) + placement
    world = attached_points(positions, world_rotations, KEYPOINT_JOINTS, offsets)
    tracked = kind == Depths.MEASURED
    offsets = marker_offsets(rest_joints[tracked])[:, :, KEYPOINT_MARKERS]
    offsets = offsets + placement[tracked] * chance(0.6, len(offsets), 1, 1, 1)
    carriers = [MARKER_JOINTS[marker] for marker in KEYPOINT_MARKERS]
    world[tracked] = attached_points(
        positions[tracked], world_rotations[tracked], carriers, offsets
    )
    points = tripods.to_camera(world)
    hips = points[:, :, HIPS].mean(2)
    camera_from_view = aim(hips[..., :2] / hips[..., 2:])
    viewed = points @ camera_from_view
    errors = detector(viewed)

    noise = _detector_noise(detector, count, frames) * errors.spread
    noise = noise + errors.bias * uniform(0.5, 1.2, count, 1, 1, 1) * blaze[..., None]
    tracker_noise = torch.randn_like(noise) * log_uniform(0.002, 0.05, count, 1, 1, 1)
    tracker_noise = tracker_noise + noise * uniform(-1.5, 1, count, 1, 1, 1).clamp_min(0)
    viewed = viewed + torch.where(measured[..., None], tracker_noise, noise + _guesses(noise))
    # The depth that a detector reports is wrong by itself: it moves no pixel.
    depths = viewed[..., 2] - hips.norm(dim=-1, keepdim=True)
    lean = 0.1 * torch.randn(count, 1, 1) * viewed[..., 1]
    depths = torch.where(blaze, depths * log_uniform(0.75, 1.3, count, 1, 1) + lean, depths)
    viewed[..., 2] = (points * camera_from_view[:, :, None, :, 2]).sum(-1)
    points = viewed @ camera_from_view.mT
    rays = points[..., :2] / points[..., 2:].clamp_min(0.2)

    confidence = torch.where(measured, 1.0, _confidence(errors.visibility_logits, blaze))
    confidence = confidence * ~_missing(world, viewed, blaze, measured)
    return _with_swaps(Sighting(rays, confidence, depths, kind), ~measured[..., 0])


def _placement(count: int) -> Float[Tensor, "B 1 23 3"]:
    """Detectors, clothes and bodies differ in where a keypoint sits, mostly alike on both sides."""
    own = torch.randn(count, 1, _COUNT, 3)
    twin = own[:, :, mirror_order(KEYPOINT_NAMES)] * own.new_tensor([-1, 1, 1])
    spread = 0.008 + 0.006 * _group("hip", "shoulder") - 0.004 * _FACE
    return (own + 0.7 * twin) * spread[:, None] * uniform(0.3, 1.2, count, 1, 1, 1)


def _detector_noise(detector: DetectorErrors, count: int, frames: int) -> Float[Tensor, "B T 23 3"]:
    """A lasting offset, a slow and a quick drift, and jitter, in about the measured shares."""
    next_frame, later = detector.persistence.tolist()
    middle = max(next_frame - later, 0.05)
    shares = torch.tensor([0.5 * later, 0.5 * later + 0.5 * middle, 0.5 * middle, 1 - next_frame])
    shares = shares.clamp_min(0.01) * log_uniform(0.3, 2.5, count, 4)
    channels = 3 * _COUNT
    parts = [drift(count, frames, channels, memory) for memory in (200, 12, 2.5)]
    parts.append(torch.randn(count, frames, channels))
    noise = (torch.stack(parts, -1) * shares.sqrt()[:, None, None]).sum(-1) @ detector.mixing.T
    return noise.unflatten(-1, (-1, 3)) * log_uniform(0.4, 1.3, count, 1, 1, 1)


def _guesses(like: Float[Tensor, "B T 23 3"]) -> Float[Tensor, "B T 23 3"]:
    """Now and then a limb is placed far off, with no loss of confidence."""
    count, frames = like.shape[:2]
    limb = _LIMBS[torch.randint(len(_LIMBS), (count,))] * (1 - 0.6 * _group("elbow", "knee"))
    wrong = stretch(0.3, 30, count, frames)[..., None] * limb[:, None]
    return 0.12 * drift(count, frames, 3, 6)[:, :, None] * wrong[..., None]


def _confidence(
    logits: Float[Tensor, "B T 23"], blaze: Bool[Tensor, "B 1 1"]
) -> Float[Tensor, "B T 23"]:
    count, frames, _ = logits.shape
    visible = (logits + 0.5 * torch.randn(count, 1, 1) + drift(count, frames, _COUNT, 6)).sigmoid()
    score = (0.3 + 0.6 * visible + 0.06 * torch.randn_like(visible)).clamp(0.05, 1)
    score = torch.where(chance(0.15, count, 1, 1), 1.0, score * uniform(0.8, 1.1, count, 1, 1))
    score = score.clamp_max(1) * (visible > uniform(-0.3, 0.3, count, 1, 1))
    return torch.where(blaze, visible.clamp_min(0.01) * ~_group("small_toe"), score)


def _missing(
    world: Float[Tensor, "B T 23 3"],
    viewed: Float[Tensor, "B T 23 3"],
    blaze: Bool[Tensor, "B 1 1"],
    measured: Bool[Tensor, "B 1 1"],
) -> Bool[Tensor, "B T 23"]:
    """Smaller keypoint sets, the image's edges, things in the way, and frames with nobody."""
    count, frames = world.shape[:2]

    def often(probability: float) -> Bool[Tensor, "B 1 1"]:
        return chance(probability, count, 1, 1)

    unknown = (
        (often(0.35) & _FEET & ~(measured & often(0.7)))
        | (often(0.15) & _FACE)
        | (often(0.2) & _group("small_toe"))
    )
    unknown |= often(0.15) & chance(0.15, count, 1, _COUNT)
    unknown |= measured & ((often(0.6) & _FACE) | (often(0.6) & _group("heel", "small_toe")))
    unknown = unknown | (often(0.2) & chance(0.05, count, frames, _COUNT))
    down = viewed[..., 1]
    cropped = often(0.12) & (down > uniform(-0.15, 0.85, count, 1, 1))
    cropped |= often(0.06) & (down < uniform(-0.7, -0.45, count, 1, 1))
    low = often(0.4) & measured & (world[..., 2] < uniform(0.5, 1.05, count, 1, 1))
    limb = _LIMBS[torch.randint(len(_LIMBS), (count,))]
    hidden = stretch(0.15, 120, count, frames)[..., None] & limb[:, None]
    nobody = stretch(0.15, 40, count, frames)[..., None]
    return (unknown & ~blaze) | cropped | low | hidden | nobody


def _with_swaps(sighting: Sighting, allowed: Bool[Tensor, "B 1"]) -> Sighting:
    """For a few frames the legs, or all keypoints, change sides."""
    count, frames = sighting.rays.shape[:2]
    which = _LEGS | chance(0.25, count, 1, 1)
    swapped = (stretch(0.2, 10, count, frames) & allowed)[..., None] & which
    source = torch.where(swapped, torch.tensor(mirror_order(KEYPOINT_NAMES)), torch.arange(_COUNT))
    return Sighting(
        sighting.rays.take_along_dim(source[..., None], 2),
        sighting.confidence.take_along_dim(source, 2),
        sighting.depths.take_along_dim(source, 2),
        sighting.kind,
    )
