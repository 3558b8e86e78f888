"""Costs that hold the body to the measurements and to the initial estimate, in units of sigma."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn import functional

from ..body.keypoints import KEYPOINT_JOINTS, MARKER_JOINTS, keypoint_offsets, marker_offsets
from ..core.resampling import RATE
from ..solver.residual import Residual
from .posed_body import PosedBody
from .surface import match_surface

NEAREST_DEPTH = 0.3


def reprojection_cost(
    body: PosedBody,
    rays: Float[Tensor, "T 23 2"],
    bias: Float[Tensor, "T 23 3"],
    weights: Float[Tensor, "T 23 1"],
    sensor_from_camera: Float[Tensor, "T 3 3"] | None = None,
    position: Float[Tensor, "T 3"] | None = None,
) -> Residual:
    """The keypoints, moved by the detector's bias, against where it found them.

    A camera with a `position` in the sensor's frame is a further view, whose lens is known.
    """
    points = body.attached(KEYPOINT_JOINTS, keypoint_offsets)
    if position is None:
        points = body.in_camera(points).minus(-bias)
    else:
        points = body.in_sensor(points).minus(position[:, None] - bias)
    if sensor_from_camera is not None:
        points = points.in_frames(sensor_from_camera)
    depth = points.value[..., 2:].clamp_min(NEAREST_DEPTH)
    projected = points.value[..., :2] / depth
    jacobian = points.jacobian[..., :2] - projected[:, None] * points.jacobian[..., 2:]
    if position is None:
        jacobian[:, body.layout["log_zoom"]] += (projected * depth)[:, None]
        rays = rays / body.params.log_zoom.exp()
    # In metres at the person, so that a far one weighs as much as a near one.
    residual = Residual((projected - rays) * depth, jacobian)
    return residual.weighted(weights, body.config.keypoint_cauchy_scale)


def marker_cost(
    body: PosedBody, positions: Float[Tensor, "T 33 3"], weights: Float[Tensor, "T 33 1"]
) -> Residual:
    markers = body.in_sensor(body.attached(MARKER_JOINTS, marker_offsets))
    return markers.minus(positions).weighted(weights, body.config.marker_cauchy_scale)


def surface_cost(
    body: PosedBody, points: Float[Tensor, "T N 3"], valid: Bool[Tensor, "T N"]
) -> Residual:
    """Scanned points against the nearest skin, on which they may slide almost freely."""
    params = body.params
    world = points @ params.world_from_sensor.T + params.sensor
    scene = (world, valid, body.positions, body.rotations, body.rest_joints, params.sensor)
    matches = match_surface(*(part.cpu().numpy() for part in scene))
    joints = torch.tensor(matches.joints, device=points.device)
    skin = body.in_sensor(body.skinned_to(points.new_tensor(matches.points), joints))
    gaps = skin.minus(points)
    # Only the gap's length counts. As it closes, the skin's normal gives its direction.
    normals = points.new_tensor(matches.normals) @ params.world_from_sensor
    normals *= torch.where((gaps.value * normals).sum(-1, keepdim=True) < 0, -1, 1)
    along = gaps.times(functional.normalize(gaps.value + 0.01 * normals, dim=-1))
    distances = along.map(lambda parts: parts.sum(-1, keepdim=True))
    return distances.weighted(
        valid[..., None] / body.config.surface_sigma, body.config.surface_cauchy_scale
    )


def initial_joints_cost(
    body: PosedBody,
    joints: Float[Tensor, "T 22 3"],
    sensor_from_view: Float[Tensor, "T 3 3"],
    weights: Float[Tensor, "T 22 3"],
) -> Residual:
    """Root-relative joints. The estimate is more precise across the line of sight than along it."""
    own = body.rotated_to_sensor(body.joints.map(lambda points: points - points[..., :1, :]))
    return (
        own.minus(joints)
        .in_frames(sensor_from_view)
        .weighted(weights, body.config.initial_cauchy_scale)
    )


def initial_angles_cost(
    body: PosedBody, angles: Float[Tensor, "T 19 3"], weights: Float[Tensor, "#T 19 3"]
) -> Residual:
    """These settle what no point shows: twists, and how a bend is shared along the spine."""
    return body.angles.minus(angles).times(weights)


def initial_pelvis_cost(
    body: PosedBody, axes: Float[Tensor, "T 2 3"], weights: Float[Tensor, "T 1 1"]
) -> Residual:
    return body.rotated_to_sensor(body.pelvis_axes).minus(axes).times(weights)


def initial_velocity_cost(
    body: PosedBody, velocity: Float[Tensor, "T 3"], weights: Float[Tensor, "T 1 1"]
) -> Residual:
    root = body.in_sensor(body.joints.map(lambda points: points[..., :1, :]))
    step = (velocity[1:] + velocity[:-1])[:, None] / (2 * RATE)
    return (
        root.differences(-1, 1)
        .minus(step)
        .weighted(RATE * weights[1:], body.config.initial_cauchy_scale)
    )
