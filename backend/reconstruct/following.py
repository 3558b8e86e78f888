"""A camera that travels, and the guess that MotioNet would have made through a still one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy.ndimage import median_filter

from ..body.easing import blur
from ..body.kinematics import contact_points
from .estimate import as_array
from .evidence import Evidence
from .guess import Guess, read_motion
from .placing import place, rough_roots

ROUNDS = 2
_STRIDE_FRAMES = 15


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
    for left in reversed(range(ROUNDS)):
        moved = replace(evidence, camera=replace(camera, travel=travel))
        evidence, guess = _read_again(moved, guess, tick)
        if left:
            setting = place(evidence, guess, lambda _: tick()).setting
            assert setting.travel is not None
            travel = setting.travel @ setting.world_from_sensor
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


def _read_again(
    evidence: Evidence, guess: Guess, tick: Callable[[], None]
) -> tuple[Evidence, Guess]:
    assert evidence.camera
    roots = guess.up.new_tensor(blur(rough_roots(evidence, guess), 3))
    camera = replace(evidence.camera, distances=(guess.keypoints() + roots[:, None]).norm(dim=-1))
    again = read_motion(replace(evidence, camera=camera), tick)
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
