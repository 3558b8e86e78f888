"""Estimating a camera's translation, and predicting the poses again without it."""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.ndimage import median_filter
from torch import Tensor
from torch.nn import functional

from ..body.kinematics import contact_points
from ..core.filters import gaussian_smooth
from ..core.progress import Tick
from ..core.resampling import RATE
from ..core.rotations import length
from .estimate import Estimate, as_array
from .initial_estimate import InitialEstimate, initial_estimate
from .measurements import CameraMeasurements, Measurements
from .root_trajectory import rough_roots, solve_root_trajectory

ROUNDS = 2
_STRIDE_FRAMES = 15
# A plane that leans more, or gives another speed than the strides, is not the person's floor.
_LEVEL_WITHIN, _AGREE_WITHIN = np.radians(15), 0.5


def compensate_translation(
    measurements: Measurements, initial: InitialEstimate, tick: Tick
) -> tuple[Measurements, InitialEstimate]:
    """Through a camera that keeps up, a walk looks like one on a treadmill, with no foot planted.

    So the camera's translation is estimated, and the keypoints are read again with it taken out.
    """
    camera = measurements.camera
    if camera is None or (camera.translation is None and camera.translates is None):
        return measurements, initial
    if camera.translation is not None and camera.height is not None:
        translation = camera.translation * camera_height(measurements, initial) / camera.height
        return _predict_again(measurements, replace(camera, translation=translation), initial, tick)
    translation = initial.up.new_tensor(_translation_from_feet(measurements, initial))
    camera = replace(camera, translation=translation, steps=torch.zeros_like(translation))
    measurements, initial = _predict_again(measurements, camera, initial, tick)
    for _ in range(ROUNDS):
        estimate = solve_root_trajectory(measurements, initial, lambda _: tick())
        measured = _measured_translation(camera, estimate, measurements.feet_seen)
        measurements, initial = _predict_again(measurements, measured, initial, tick)
        if camera.floor is not None and measured.steps is not None and measured.steps.any():
            # A floor shows gravity better than a body does.
            ups = initial.up.new_tensor(camera.floor[:, 0])[measured.steps.any(1)]
            initial = initial._replace(up=functional.normalize(ups.sum(0), dim=0))
    return measurements, initial


def camera_height(measurements: Measurements, initial: InitialEstimate) -> float:
    """Roughly, in the fit's metres, over the feet's usual level. Its trajectory is known."""
    camera = measurements.camera
    assert camera
    heights = -(rough_roots(measurements, initial)[:, 2] + _soles(initial)[..., 2].min(1))
    if camera.translation is not None and camera.height:
        heights /= np.maximum(1 + as_array(camera.translation)[:, 2] / camera.height, 0.1)
    return float(np.median(heights))


def _measured_translation(
    camera: CameraMeasurements, estimate: Estimate, feet_seen: Bool[Tensor, " T"]
) -> CameraMeasurements:
    """The estimate's translation, or the background's where its floor agrees with the feet's.

    Strides alone come out too short. The body gives the background its scale: the camera's height.
    """
    params = estimate.params
    assert params.translation is not None and camera.translates is not None
    sensor_axes, positions = as_array(params.world_from_sensor), as_array(params.translation)
    from_feet = np.diff(positions, axis=0, prepend=positions[:1]) @ sensor_axes
    steps, known = from_feet, np.zeros(len(from_feet), bool)
    if camera.floor is not None:
        ups, velocity = camera.floor.swapaxes(0, 1)
        under_body = as_array(estimate.pose.root) * [1, 1, 0]
        heights = ((positions + as_array(params.sensor) - under_body) @ sensor_axes * ups).sum(1)
        known = (ups @ sensor_axes[2] > np.cos(_LEVEL_WITHIN)) & feet_seen.cpu().numpy()
        heights = _local_mean(heights, known) / np.maximum(_local_mean(known, known), 1e-9)
        seen = velocity * heights[:, None] / RATE
        apart, far = (
            _local_mean(length(v), known) for v in (gaussian_smooth(seen - from_feet, 5), seen)
        )
        known &= apart < _AGREE_WITHIN * far
        steps = np.where(known[:, None], seen, from_feet)
    return replace(
        camera,
        translation=params.translation.new_tensor(steps.cumsum(0)),
        steps=params.translation.new_tensor(steps * known[:, None]),
        translates=camera.translates & ~camera.translates.new_tensor(known),
    )


def _local_mean(values: np.ndarray, counted: Bool[np.ndarray, " T"]) -> Float[np.ndarray, " T"]:
    return gaussian_smooth(values * counted.astype(float), RATE)


def _predict_again(
    measurements: Measurements, camera: CameraMeasurements, initial: InitialEstimate, tick: Tick
) -> tuple[Measurements, InitialEstimate]:
    roots = initial.up.new_tensor(gaussian_smooth(rough_roots(measurements, initial), 3))
    camera = replace(camera, distances=(initial.keypoints() + roots[:, None]).norm(dim=-1))
    measurements = replace(measurements, camera=camera)
    again = initial_estimate(measurements, tick)
    # The detector's errors lie along the real line of sight.
    return measurements, again._replace(sensor_from_view=initial.sensor_from_view)


def _translation_from_feet(
    measurements: Measurements, initial: InitialEstimate
) -> Float[np.ndarray, "T 3"]:
    """The camera's translation if the lowest point of the feet is stationary."""
    assert measurements.camera and measurements.camera.translates is not None
    up, soles = as_array(initial.up), _soles(initial)
    lowest = ((soles[1:] + soles[:-1]) @ up).argmin(1)
    strides = -np.diff(soles, axis=0)[np.arange(len(lowest)), lowest]
    strides = median_filter(np.vstack([np.zeros(3), strides]), (_STRIDE_FRAMES, 1), mode="reflect")
    roots = gaussian_smooth(rough_roots(measurements, initial), 3)
    steps = gaussian_smooth(strides - np.diff(roots, axis=0, prepend=roots[:1]), _STRIDE_FRAMES / 3)
    steps -= np.outer(steps @ up, up)
    return (steps * as_array(measurements.camera.translates)[:, None]).cumsum(0)


def _soles(initial: InitialEstimate) -> Float[np.ndarray, "T 4 3"]:
    return as_array(contact_points(*initial.posed(), initial.rest_joints)[:, :4])
