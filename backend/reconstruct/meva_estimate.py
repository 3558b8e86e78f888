"""The `meva` method: MEVA's prediction for a clip of any length, put in the world."""

from collections.abc import Callable
from functools import partial

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.kinematics import world_to_local
from ..core.filters import gaussian_smooth
from ..core.progress import Progress
from ..core.resampling import RATE
from ..core.rotations import rotate
from ..models.blocks import nearest_rotation
from ..models.meva import FrameEstimates, Meva, MevaInput
from ..models.motion_state import Pose
from ..models.motion_vae import STRIDE, WINDOW, MotionWindow
from ..models.store import load_network
from ..models.windows import WindowMeans, overlapping_windows
from .estimate import Estimate, as_array
from .initial_estimate import InitialEstimate, window_keypoints
from .measurements import Measurements
from .root_trajectory import solve_root_trajectory

# Within about this many frames the root moves as MEVA has it; beyond, as the picture places it.
OWN_TRAJECTORY_FRAMES = 3.0


def meva_estimate(
    measurements: Measurements, initial: InitialEstimate, progress: Progress
) -> Estimate:
    initial, trajectory = predict_meva(measurements, initial, partial(progress, "Smoothing"))
    estimate = solve_root_trajectory(measurements, initial, partial(progress, "Finding the floor"))
    if measurements.markers:
        return estimate  # they show the trajectory themselves
    trajectory = trajectory @ estimate.params.world_from_sensor.T
    drifts = (estimate.pose.root - trajectory).split(measurements.segment.cpu().bincount().tolist())
    drift = torch.cat(
        [part.new_tensor(gaussian_smooth(as_array(part), OWN_TRAJECTORY_FRAMES)) for part in drifts]
    )
    return estimate._replace(pose=estimate.pose._replace(root=trajectory + drift))


def predict_meva(
    measurements: Measurements, initial: InitialEstimate, progress: Callable[[float], None]
) -> tuple[InitialEstimate, Float[Tensor, "T 3"]]:
    """MotioNet's estimate refined by MEVA, and its root trajectory, which drifts."""
    meva, frames = load_network(Meva, initial.up.device), len(measurements.segment)
    rotations, blend = initial.pose.rotations(), WindowMeans(frames)
    for index, inside in overlapping_windows(measurements.segment, WINDOW, STRIDE):
        progress(int(index[0, 0]) / frames)
        keypoints, sensor_from_camera = window_keypoints(measurements, index, inside)
        to_sensor = sensor_from_camera.reshape(-1, 3, 3).expand(len(index), 3, 3)
        estimates = FrameEstimates(
            motion=MotionWindow(rotations[index], initial.velocity[index]).rotated(to_sensor.mT),
            rest_joints=initial.rest_joints.expand(len(index), 1, -1, -1),
            up=(initial.up @ to_sensor)[:, None].expand(-1, WINDOW, -1),
            contact_logits=initial.contact_logits[index],
            log_errors=initial.sigmas[index][..., 1:].log(),
        )
        _, fine, contact_logits = meva(MevaInput.of(keypoints, estimates))
        steps = fine.trajectory.diff(dim=1)
        steps = rotate(to_sensor[:, None], torch.cat([steps[:, :1], steps], 1))
        velocity = RATE * torch.gradient(fine.trajectory, dim=1)[0] @ to_sensor.mT
        world_rotations = to_sensor[:, None, None] @ fine.rotations
        blend.add(index, inside, [world_rotations, steps, velocity, contact_logits])
    world_rotations, steps, velocity, contact_logits = blend.means()
    pose = Pose.from_rotations(initial.pose.root, world_to_local(nearest_rotation(world_rotations)))
    refined = initial._replace(pose=pose, velocity=velocity, contact_logits=contact_logits)
    return refined, steps.cumsum(0)
