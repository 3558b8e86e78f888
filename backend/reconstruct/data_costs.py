"""Costs that hold the body to what was observed, and to what MotioNet read from it.

Each returns residuals divided by their spreads, which are in metres or radians.
"""

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn import functional

from ..body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from ..body.markers import MARKER_JOINTS, marker_offsets
from ..core.resampling import RATE
from ..solver.residual import Linear
from .posed_body import PosedBody
from .surface import match_surface
from .variables import FOCAL

NEAREST_DEPTH = 0.3
KEYPOINT_DOUBT = 2.0
MARKER_DOUBT = 4.0
SURFACE_SPREAD, SURFACE_DOUBT = 0.01, 1.5
GUESS_DOUBT = 3.0


def reprojection(
    body: PosedBody,
    rays: Float[Tensor, "T 23 2"],
    bias: Float[Tensor, "T 23 3"],
    weights: Float[Tensor, "T 23 1"],
    sensor_from_camera: Float[Tensor, "T 3 3"] | None = None,
) -> Linear:
    """The keypoints, moved by the detector's bias, against where it found them."""
    points = body.filmed_places(body.attached(KEYPOINT_JOINTS, keypoint_offsets)).minus(-bias)
    if sensor_from_camera is not None:
        points = points.seen_from(sensor_from_camera)
    depth = points.value[..., 2:].clamp_min(NEAREST_DEPTH)
    shown = points.value[..., :2] / depth
    slope = points.slope[..., :2] - shown[:, None] * points.slope[..., 2:]
    slope[:, FOCAL] += shown * depth
    # In metres at the person, so that a far one weighs as much as a near one.
    error = (shown - rays / body.setting.log_zoom.exp()) * depth
    return Linear(error, slope).weighted(weights, KEYPOINT_DOUBT)


def marker_distance(
    body: PosedBody, positions: Float[Tensor, "T 33 3"], weights: Float[Tensor, "T 33 1"]
) -> Linear:
    markers = body.sensed_places(body.attached(MARKER_JOINTS, marker_offsets))
    return markers.minus(positions).weighted(weights, MARKER_DOUBT)


def surface_distance(
    body: PosedBody, points: Float[Tensor, "T N 3"], valid: Bool[Tensor, "T N"]
) -> Linear:
    """Scanned points against the nearest skin, on which they may slide almost freely."""
    setting = body.setting
    world = points @ setting.world_from_sensor.T + setting.sensor
    scene = (world, valid, body.positions, body.rotations, body.rest_joints, setting.sensor)
    matches = match_surface(*(part.cpu().numpy() for part in scene))
    joints = torch.tensor(matches.joints, device=points.device)
    skin = body.sensed_places(body.carried(points.new_tensor(matches.points), joints))
    gaps = skin.minus(points)
    # Only the gap's length counts. As it closes, the skin's normal gives its direction.
    normals = points.new_tensor(matches.normals) @ setting.world_from_sensor
    normals *= torch.where((gaps.value * normals).sum(-1, keepdim=True) < 0, -1, 1)
    along = gaps.times(functional.normalize(gaps.value + 0.01 * normals, dim=-1))
    distances = along.map(lambda parts: parts.sum(-1, keepdim=True))
    return distances.weighted(valid[..., None] / SURFACE_SPREAD, SURFACE_DOUBT)


def guessed_joints(
    body: PosedBody,
    joints: Float[Tensor, "T 22 3"],
    sensor_from_view: Float[Tensor, "T 3 3"],
    weights: Float[Tensor, "T 22 3"],
) -> Linear:
    """The joints from the pelvis. The guess is surer across the line of sight than along it."""
    own = body.sensed_vectors(body.joints.map(lambda points: points - points[..., :1, :]))
    return own.minus(joints).seen_from(sensor_from_view).weighted(weights, GUESS_DOUBT)


def guessed_angles(
    body: PosedBody, angles: Float[Tensor, "T 19 3"], weights: Float[Tensor, "#T 19 3"]
) -> Linear:
    """These settle what no point shows: twists, and how a bend spreads over the spine."""
    return body.angles.minus(angles).times(weights)


def guessed_pelvis(
    body: PosedBody, axes: Float[Tensor, "T 2 3"], weights: Float[Tensor, "T 1 1"]
) -> Linear:
    return body.sensed_vectors(body.pelvis_axes).minus(axes).times(weights)


def guessed_velocity(
    body: PosedBody, velocity: Float[Tensor, "T 3"], weights: Float[Tensor, "T 1 1"]
) -> Linear:
    root = body.sensed_places(body.joints.map(lambda points: points[..., :1, :]))
    step = (velocity[1:] + velocity[:-1])[:, None] / (2 * RATE)
    return root.combined(-1, 1).minus(step).weighted(RATE * weights[1:], GUESS_DOUBT)
