"""A take as MEVA's VAE reconstructs it: the coarse motion, without its detail."""

from dataclasses import replace

import numpy as np
import torch

from ..body.shape import Shape, standing_height
from ..body.skeleton import BODY_JOINTS
from ..core.filters import frame_rate, gaussian_smooth, gaussian_smooth_rotations
from ..core.progress import Progress, silent
from ..core.resampling import RATE, resample, resample_rotations
from ..models.blocks import nearest_rotation
from ..models.devices import on_device
from ..models.meva import Meva
from ..models.motion_vae import STRIDE, WINDOW, MotionWindow
from ..models.store import load_network
from ..models.windows import WindowMeans, overlapping_windows
from ..take import Take

# The decoded velocity drifts. Beyond about this many frames, the take's own trajectory counts.
DRIFT_SIGMA_FRAMES = 6.0


def coarse_take(take: Take, *, device: str | None = None, progress: Progress = silent) -> Take:
    """On the take's own frames, with its fingers and contacts. `with_detail` locks the feet."""
    return on_device(device, lambda where: take.per_segment(lambda v: _coarse(v, where, progress)))


@torch.no_grad()
def _coarse(take: Take, device: torch.device, progress: Progress) -> Take:
    frames = int(np.ceil((take.times[-1] - take.times[0]) * RATE - 1e-3)) + 1
    if frames < 3:
        return take
    times = take.times[0] + np.arange(frames) / RATE
    own = resample_rotations(take.times, take.rotations[:, :BODY_JOINTS], times)
    root = resample(take.times, take.root, times)
    scale = standing_height(take.shape, take.rest_joints) / Shape().height
    inputs = [
        torch.tensor(part, dtype=torch.float32, device=device)
        for part in (own, RATE * np.gradient(root, axis=0) / scale)
    ]
    vae, blend = load_network(Meva, device).vae, WindowMeans(frames)
    segment = torch.zeros(frames, dtype=torch.long, device=device)
    for index, inside in overlapping_windows(segment, WINDOW, STRIDE):
        progress("Finding the coarse motion", int(index[0, 0]) / frames)
        blend.add(index, inside, vae(MotionWindow(*(part[index] for part in inputs))))
    body, velocity = (part.cpu().double() for part in blend.means())
    trajectory = scale * (velocity.cumsum(0) - velocity / 2).numpy() / RATE
    trajectory += gaussian_smooth(root - trajectory, DRIFT_SIGMA_FRAMES)
    trajectory = resample(times, trajectory, take.times)
    body = resample_rotations(times, nearest_rotation(body).numpy(), take.times)
    if (ratio := frame_rate(take.times) / RATE) > 1.1:
        # Rounds the corners that interpolation leaves at a higher rate.
        body, trajectory = (
            gaussian_smooth_rotations(body, ratio / 2),
            gaussian_smooth(trajectory, ratio / 2),
        )
    rotations = np.concatenate([body, take.rotations[:, BODY_JOINTS:]], 1)
    return replace(take, rotations=rotations, root=trajectory)
