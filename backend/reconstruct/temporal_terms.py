"""What of a first estimate's motion is noise, and what the networks smoothed away, as costs."""

from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Float

from ..body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES, KEYPOINT, SIDES
from ..core.filters import gaussian_smooth
from ..core.rotations import length, perpendicular_part, unit
from ..models.motion_state import AXES
from ..models.virtual_camera import homogeneous
from . import temporal_costs
from .estimate import Estimate, as_array
from .measurements import Measurements
from .oscillation import ARMS, JointTargets, arm_oscillation
from .rests import LEGS, find_rests
from .step import Term

_KEYED = [joint for joint in range(BODY_JOINTS) if JOINT_NAMES[joint] in KEYPOINT]
_FEET = [JOINT[f"{side}_{part}"] for side in SIDES for part in ("ankle", "foot")]


def temporal_terms(estimate: Estimate, measurements: Measurements) -> tuple[Estimate, list[Term]]:
    """The estimate comes back with the hidden feet of a resting person planted."""
    config, tensor = measurements.config, estimate.contacts.new_tensor
    coordinates = as_array(estimate.pose.coordinates(estimate.params.rest_joints))
    joints, contacts = coordinates[:, :BODY_JOINTS], as_array(estimate.contacts)
    cameras = _camera_positions(estimate)
    seen, feet_seen = _joint_targets(estimate, measurements, joints), measurements.feet_seen.cpu()
    waves, wave_weights = np.zeros_like(coordinates), np.zeros_like(coordinates[..., :1])
    sway, rest_weights = np.zeros_like(joints), np.zeros_like(joints[..., :1])
    for first, end in pairwise([0, *measurements.segment.cpu().bincount().cumsum(0).tolist()]):
        part = slice(first, end)
        if seen:
            targets = JointTargets(seen.positions[part], seen.confidence[part])
            for side, weight, positions in arm_oscillation(joints[part], targets):
                waves[part, ARMS[side][1:]] = positions
                wave_weights[part, ARMS[side][1:]] = weight[:, None] / config.oscillation_sigma
        if measurements.markers:
            continue
        for rest in find_rests(
            joints[part], contacts[part], feet_seen[part].numpy(), cameras[part]
        ):
            weights = rest.weights**2 / config.rest_velocity_sigma
            for hip, knee, _ in LEGS:
                sway[part][rest.frames, hip], sway[part][rest.frames, knee] = (
                    rest.sway,
                    rest.sway / 2,
                )
            rest_weights[part][rest.frames, [*np.ravel(LEGS), *_FEET]] = weights[:, None]
            if rest.feet_hidden:
                planted = contacts[part][rest.frames, :4]
                planted[:] = np.maximum(planted, rest.weights)
    candidates = [
        (temporal_costs.coordinate_acceleration_cost, waves, wave_weights),
        (temporal_costs.joint_velocity_cost, sway, rest_weights),
    ]
    if not measurements.markers:
        weights = _jitter_weights(coordinates, measurements)
        candidates.append((temporal_costs.coordinate_acceleration_cost, 0 * waves, weights))
    terms = [Term(cost, [tensor(to), tensor(w)]) for cost, to, w in candidates if w.any()]
    return estimate._replace(contacts=tensor(contacts)), terms


def anchor_term(estimate: Estimate, measurements: Measurements) -> Term:
    """For the methods that keep a network's poses, in place of the keypoints."""
    coordinates = estimate.pose.coordinates(estimate.params.rest_joints)
    sigmas = measurements.config.anchor_sigma * _units(coordinates.shape[1])
    weights = coordinates.new_tensor(1 / sigmas).expand(len(coordinates), -1, -1)
    return Term(temporal_costs.coordinate_cost, [coordinates, weights])


def _units(count: int) -> Float[np.ndarray, "43 1"]:
    """A radian moves a joint by about a third of a metre."""
    return np.where(np.arange(count) < AXES.start, 1.0, 3.0)[:, None]


def _jitter_weights(
    coordinates: Float[np.ndarray, "T 43 3"], measurements: Measurements
) -> Float[np.ndarray, "T 43 1"]:
    """Strong where the motion is calm, and weak where it really accelerates, as in a kick."""
    config, smooth = measurements.config, gaussian_smooth(coordinates, 1.5)
    padded = np.concatenate([smooth[:1], smooth, smooth[-1:]])
    changes = np.diff(padded, 2, axis=0)
    changes[[0, -1]] = changes[[min(1, len(changes) - 1), max(len(changes) - 2, 0)]]
    usual = gaussian_smooth(length(changes), 2.0)[..., None]
    return 1 / (config.jitter_sigma * _units(coordinates.shape[1]) + config.jitter_slack * usual)


def _camera_positions(estimate: Estimate) -> Float[np.ndarray, "T 3"]:
    params = estimate.params
    moves = (
        torch.zeros_like(estimate.pose.root) if params.translation is None else params.translation
    )
    return as_array(params.sensor + moves)


def _joint_targets(
    estimate: Estimate, measurements: Measurements, joints: Float[np.ndarray, "T 22 3"]
) -> JointTargets | None:
    """The markers, or the points on the keypoints' rays that are nearest to the joints."""
    params = estimate.params
    if markers := measurements.markers:
        positions = markers.positions[:, :BODY_JOINTS] @ params.world_from_sensor.T + params.sensor
        targets = JointTargets(as_array(positions), as_array(markers.confidence[:, :BODY_JOINTS]))
        return None if measurements.cloud else targets  # a cloud's are rougher than the fit
    view, chosen = measurements.views[0], [KEYPOINT[JOINT_NAMES[joint]] for joint in _KEYED]
    rays = homogeneous(view.keypoints.rays[0][:, chosen] / params.log_zoom.exp())
    rays = rays if view.rotations is None else rays @ view.rotations.mT
    rays = unit(as_array(rays @ params.world_from_sensor.T))
    positions, confidence = joints.copy(), np.zeros(joints.shape[:2])
    positions[:, _KEYED] -= perpendicular_part(
        joints[:, _KEYED] - _camera_positions(estimate)[:, None], rays
    )
    confidence[:, _KEYED] = as_array(view.keypoints.confidence[0][:, chosen])
    return JointTargets(positions, confidence)
