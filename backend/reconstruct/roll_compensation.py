"""MotioNet's poses for a body that lies or is upside down, which little of its data shows.

It also predicts through a camera that rolls with the trunk, in which a somersault looks like a tuck
jump. Each frame takes the prediction that fits the keypoints best.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import roma
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from ..body.skeleton import KEYPOINT, SIDES
from ..core.filters import gaussian_smooth
from ..core.viterbi import viterbi
from ..models.blocks import nearest_rotation
from ..models.motion_state import Pose
from ..models.virtual_camera import centre_ray, homogeneous, look_along, project_to_view
from .estimate import as_array
from .initial_estimate import InitialEstimate, initial_estimate
from .measurements import Measurements

TILTED = np.radians(60)  # a trunk that stays nearer to upright needs no second prediction
KEPT_TILTS = (0.0, 0.8)  # radians that a horizontal trunk still leans in each rolling camera
SIGMA_WEIGHT, SWITCH_WEIGHT = 0.3, 0.5  # against the keypoints' residual; all are in metres
_HIPS, _SHOULDERS = ([KEYPOINT[f"{s}_{part}"] for s in SIDES] for part in ("hip", "shoulder"))


def with_roll_compensation(
    measurements: Measurements, initial: InitialEstimate, tick: Callable[[], None]
) -> InitialEstimate:
    """Gravity, velocity and contacts stay: a rolling camera cannot tell them."""
    if measurements.markers or not measurements.views:
        return initial
    view = measurements.views[0]
    rays, confidence = view.keypoints.rays[0], view.keypoints.confidence[0]
    camera_from_view = look_along(centre_ray(view.keypoints)[0])
    points = project_to_view(camera_from_view[None], rays[None])[0]
    sensor_from_camera = torch.eye(3).to(rays) if view.rotations is None else view.rotations
    sensor_from_view = sensor_from_camera @ camera_from_view
    tilt = _trunk_tilt(points, confidence, initial.up @ sensor_from_view)
    is_tilted = np.cos(tilt) < np.cos(TILTED)
    if not is_tilted.any():
        return initial
    candidates = [initial]
    for kept in KEPT_TILTS:
        roll = rays.new_tensor(gaussian_smooth(tilt - kept * np.sin(tilt), 1.0))
        view_from_rolled = roma.rotvec_to_rotmat(functional.pad(roll[:, None], (2, 0)))
        rolled = (homogeneous(points) @ view_from_rolled)[None, ..., :2]
        views = [view._replace(keypoints=view.keypoints._replace(rays=rolled))]
        other = initial_estimate(replace(measurements, views=views, camera=None), tick)
        pelvis = sensor_from_view @ view_from_rolled @ other.pose.pelvis
        candidates.append(
            initial._replace(pose=other.pose._replace(pelvis=pelvis), sigmas=other.sigmas)
        )
    costs = np.stack([_cost(each, points, confidence, sensor_from_view) for each in candidates], 1)
    costs[:, 1:] += (gaussian_smooth(is_tilted.astype(float), 5.0) < 0.05)[:, None]
    joints = np.stack([as_array(each.posed()[0]) for each in candidates], 1)

    def switch(frame: int) -> Float[np.ndarray, "K K"]:
        return SWITCH_WEIGHT * np.linalg.norm(joints[frame, :, None] - joints[frame], axis=-1).mean(
            -1
        )

    weights = rays.new_tensor(gaussian_smooth(np.eye(len(candidates))[viterbi(costs, switch)], 1.0))
    rotations = torch.stack([each.pose.rotations() for each in candidates], 1)
    rotations = nearest_rotation(torch.einsum("tk,tkjab->tjab", weights, rotations))
    sigmas = torch.einsum("tk,ktja->tja", weights, torch.stack([c.sigmas for c in candidates]))
    return initial._replace(pose=Pose.from_rotations(initial.pose.root, rotations), sigmas=sigmas)


def _trunk_tilt(
    points: Float[Tensor, "T 23 2"], confidence: Float[Tensor, "T 23"], up: Float[Tensor, "T 3"]
) -> Float[np.ndarray, " T"]:
    """Clockwise from upright, unwrapped. A foreshortened trunk counts for less."""
    trunk = as_array(points[:, _SHOULDERS].mean(1) - points[:, _HIPS].mean(1)) @ [1, 1j]
    seen = as_array(confidence[:, _HIPS + _SHOULDERS].amin(1)) > 0
    trunk = trunk * seen * (as_array(up[:, :2]) @ [1, -1j])
    # The long kernel bridges the frames without a trunk.
    return np.unwrap(np.angle(gaussian_smooth(trunk, 1.0) + 0.05 * gaussian_smooth(trunk, 8.0)))


def _cost(
    initial: InitialEstimate,
    points: Float[Tensor, "T 23 2"],
    confidence: Float[Tensor, "T 23"],
    sensor_from_view: Float[Tensor, "T 3 3"],
) -> Float[np.ndarray, " T"]:
    """The keypoints' mean residual under weak perspective, and the network's own doubt."""
    weights = functional.normalize(confidence, p=1, dim=1)[..., None]
    own, seen = (
        part - (weights * part).sum(1, keepdim=True)
        for part in ((initial.keypoints() @ sensor_from_view)[..., :2], points)
    )
    own_size, size = ((weights * part**2).sum((1, 2), keepdim=True) for part in (own, seen))
    gaps = own - seen * (own_size / size.clamp_min(1e-12)).sqrt()
    residual = (weights[..., 0] * gaps.norm(dim=-1)).sum(1)
    return as_array(residual + SIGMA_WEIGHT * initial.sigmas.norm(dim=-1).mean(1))
