"""Cleaning up any motion: its glitches and jitter go, it stands on the floor, its feet hold."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from scipy.special import expit

from ..body.keypoints import MARKER_JOINTS, marker_offsets
from ..body.kinematics import attached_points
from ..core.progress import Progress, silent
from ..core.resampling import even_times, resample
from ..core.rotations import Z
from ..models.devices import on_device
from ..motion.contacts import label_contacts
from ..motion.floor import floor_transform
from ..motion.foot_lock import lock_feet
from ..motion.transform import transformed
from ..observations import Markers, Observations
from ..reconstruct.estimate import as_array
from ..reconstruct.initial_estimate import initial_estimate
from ..reconstruct.measurements import gather_measurements
from ..reconstruct.step import Term
from ..take import Take, concatenated
from .coarse import coarse_take
from .denoise import NoiseEstimate, denoised
from .detail import check_detail, with_detail
from .take_fit import TakeFit, deviation_cost, pose_vectors

STEPS = 4
STRONG_NOISE = np.radians(3)
# The fit deviates from the denoised motion by about its noise, and may by this much in any case.
MIN_ROTATION_SIGMA, MIN_ROOT_SIGMA = 0.015, 0.003
# Under strong noise a foot is readier to count as planted: in logits, and as a factor on the speed
# that counts as still, before and after the fit. A missed stance shows more than one too long.
CONTACT_BIAS, STILL_BEFORE, STILL_AFTER = 1.5, 5.0, 1.6
ON_FLOOR_WITHIN = 0.015  # metres: the foot lock sees to less
_FEET = slice(4)


def clean(
    take: Take, detail: float = 1.0, *, device: str | None = None, progress: Progress = silent
) -> Take:
    """On the take's own frames. Its contacts are found anew."""
    check_detail(detail)
    progress("Removing jitter", 0.0)
    segments = [denoised(take.select(segment)) for segment in take.segments]
    noise = max(segments, key=lambda segment: len(segment[0].times))[1]
    noise = noise._replace(glitched_frames=sum(found.glitched_frames for _, found in segments))
    smooth = _floored(concatenated([part for part, _ in segments]), noise)
    cleaned = on_device(
        device, lambda where: smooth.per_segment(lambda v: _planted(v, noise, where, progress))
    )
    if detail < 1:
        coarse = coarse_take(cleaned, device=device, progress=progress)
        cleaned = with_detail(cleaned, coarse, detail)
    return cleaned


def _floored(take: Take, noise: NoiseEstimate) -> Take:
    """On the floor that its feet show, and its camera with it."""
    level = transformed(take, floor_transform(take, _speed_factor(STILL_BEFORE, noise)))
    return take if np.abs(level.root - take.root)[:, 2].mean() < ON_FLOOR_WITHIN else level


@torch.no_grad()
def _planted(take: Take, noise: NoiseEstimate, device: torch.device, progress: Progress) -> Take:
    logits = _contact_logits(take, device, progress)
    logits[:, _FEET] += CONTACT_BIAS * _noisiness(noise)
    fit = TakeFit(replace(take, contacts=expit(logits)), device)
    target = pose_vectors(fit.start.pose)
    weights = torch.full_like(target[..., :1], 1 / max(noise.rotation_noise, MIN_ROTATION_SIGMA))
    weights[:, 0] = 1 / max(noise.root_noise / fit.scale, MIN_ROOT_SIGMA)
    take = fit.solved(
        [Term(deviation_cost, [target, weights])],
        np.ones(len(take.times), bool),
        STEPS,
        lambda done: progress("Planting the feet", done),
    )
    return lock_feet(
        replace(take, contacts=label_contacts(take, _speed_factor(STILL_AFTER, noise)))
    )


def _contact_logits(
    take: Take, device: torch.device, progress: Progress
) -> Float[np.ndarray, "T 8"]:
    """MotioNet's, which knows a stance by the whole body's motion, even if the foot skates."""
    even = take.resampled(even_times(take.times[0], take.times[-1]))
    offsets = marker_offsets(take.rest_joints)
    points = attached_points(even.joints, even.world_rotations, MARKER_JOINTS, offsets)
    markers = Markers(points, np.ones(points.shape[:2]))
    seen = Observations(even.times, markers=markers, floor=np.append(Z, 0))
    initial = initial_estimate(
        gather_measurements(seen, None, device), lambda: progress("Finding contacts", 0)
    )
    return resample(even.times, as_array(initial.contact_logits), take.times)


def _noisiness(noise: NoiseEstimate) -> float:
    return min(noise.rotation_noise / STRONG_NOISE, 1.0)


def _speed_factor(factor: float, noise: NoiseEstimate) -> float:
    """For tests of stillness that were made for clean capture, and that noise would never pass."""
    return 1 + (factor - 1) * _noisiness(noise)
