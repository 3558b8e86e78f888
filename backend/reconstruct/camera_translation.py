"""A camera that travels, and the guess that MotioNet would have made through a still one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.ndimage import median_filter
from torch import Tensor
from torch.nn import functional

from ..body.ik import length
from ..body.kinematics import contact_points
from ..core.filters import blur
from ..core.resampling import RATE
from .estimate import Estimate, as_array
from .initial_estimate import Guess, read_motion
from .measurements import CameraEvidence, Evidence
from .root_trajectory import place, rough_roots

ROUNDS = 2
_STRIDE_FRAMES = 15
# A plane that leans more, or gives another speed than the paces, is not the person's floor.
_LEVEL_WITHIN, _AGREE_WITHIN = np.radians(15), 0.5


def followed(evidence: Evidence, guess: Guess, tick: Callable[[], None]) -> tuple[Evidence, Guess]:
    """Through a camera that keeps up, a walk looks like one on a treadmill, with no foot planted.

    So the camera's way is estimated, and the keypoints are read again with it taken out.
    """
    camera = evidence.camera
    if camera is None or (camera.travel is None and camera.travels is None):
        return evidence, guess
    if camera.travel is not None and camera.height is not None:
        travel = camera.travel * camera_height(evidence, guess) / camera.height
        return _read_again(replace(evidence, camera=replace(camera, travel=travel)), guess, tick)
    travel = guess.up.new_tensor(_paced_travel(evidence, guess))
    camera = replace(camera, travel=travel, steps=torch.zeros_like(travel))
    evidence, guess = _read_again(replace(evidence, camera=camera), guess, tick)
    for _ in range(ROUNDS):
        measured = _measured(camera, place(evidence, guess, lambda _: tick()), evidence.feet_seen)
        evidence, guess = _read_again(replace(evidence, camera=measured), guess, tick)
        if camera.floor is not None and measured.steps is not None and measured.steps.any():
            # A floor shows gravity better than a body does.
            ups = guess.up.new_tensor(camera.floor[:, 0])[measured.steps.any(1)]
            guess = guess._replace(up=functional.normalize(ups.sum(0), dim=0))
    return evidence, guess


def camera_height(evidence: Evidence, guess: Guess) -> float:
    """Roughly, in the fit's metres, over the feet's usual level. The camera's way is known."""
    assert evidence.camera
    heights = -(rough_roots(evidence, guess)[:, 2] + _soles(guess)[..., 2].min(1))
    if evidence.camera.travel is not None and evidence.camera.height:
        heights /= np.maximum(
            1 + as_array(evidence.camera.travel)[:, 2] / evidence.camera.height, 0.1
        )
    return float(np.median(heights))


def _measured(
    camera: CameraEvidence, estimate: Estimate, feet_seen: Bool[Tensor, " T"]
) -> CameraEvidence:
    """With the estimate's way, but the background's where that shows the floor that the feet do.

    Paces alone come out too short. The body gives the background its scale: the camera's height.
    """
    setting = estimate.setting
    assert setting.travel is not None and camera.travels is not None
    sensor_axes, places = as_array(setting.world_from_sensor), as_array(setting.travel)
    paced = np.diff(places, axis=0, prepend=places[:1]) @ sensor_axes
    steps, known = paced, np.zeros(len(paced), bool)
    if camera.floor is not None:
        ups, velocity = camera.floor.swapaxes(0, 1)
        under_body = as_array(estimate.pose.root) * [1, 1, 0]
        heights = ((places + as_array(setting.sensor) - under_body) @ sensor_axes * ups).sum(1)
        known = (ups @ sensor_axes[2] > np.cos(_LEVEL_WITHIN)) & feet_seen.cpu().numpy()
        heights = _around(heights, known) / np.maximum(_around(known, known), 1e-9)
        seen = velocity * heights[:, None] / RATE
        apart, far = (_around(length(way), known) for way in (blur(seen - paced, 5), seen))
        known &= apart < _AGREE_WITHIN * far
        steps = np.where(known[:, None], seen, paced)
    return replace(
        camera,
        travel=setting.travel.new_tensor(steps.cumsum(0)),
        steps=setting.travel.new_tensor(steps * known[:, None]),
        travels=camera.travels & ~camera.travels.new_tensor(known),
    )


def _around(values: np.ndarray, counted: Bool[np.ndarray, " T"]) -> Float[np.ndarray, " T"]:
    return blur(values * counted.astype(float), RATE)


def _read_again(
    evidence: Evidence, guess: Guess, tick: Callable[[], None]
) -> tuple[Evidence, Guess]:
    assert evidence.camera
    roots = guess.up.new_tensor(blur(rough_roots(evidence, guess), 3))
    camera = replace(evidence.camera, distances=(guess.keypoints() + roots[:, None]).norm(dim=-1))
    evidence = replace(evidence, camera=camera)
    again = read_motion(evidence, tick)
    # The detector's errors lie along the real line of sight.
    return evidence, again._replace(sensor_from_view=guess.sensor_from_view)


def _paced_travel(evidence: Evidence, guess: Guess) -> Float[np.ndarray, "T 3"]:
    """The camera's way if whatever is lowest of the feet stands still."""
    assert evidence.camera and evidence.camera.travels is not None
    up, soles = as_array(guess.up), _soles(guess)
    lowest = ((soles[1:] + soles[:-1]) @ up).argmin(1)
    paces = -np.diff(soles, axis=0)[np.arange(len(lowest)), lowest]
    paces = median_filter(np.vstack([np.zeros(3), paces]), (_STRIDE_FRAMES, 1), mode="reflect")
    roots = blur(rough_roots(evidence, guess), 3)
    steps = blur(paces - np.diff(roots, axis=0, prepend=roots[:1]), _STRIDE_FRAMES / 3)
    steps -= np.outer(steps @ up, up)
    return (steps * as_array(evidence.camera.travels)[:, None]).cumsum(0)


def _soles(guess: Guess) -> Float[np.ndarray, "T 4 3"]:
    return as_array(contact_points(*guess.posed(), guess.rest_joints)[:, :4])
