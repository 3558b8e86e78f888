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
from .variables import VIEW_SIZE, ViewAdjustments

NEAREST_DEPTH = 0.3


def reprojection_cost(
    body: PosedBody,
    rays: Float[Tensor, "T 23 2"],
    bias: Float[Tensor, "T 23 3"],
    weights: Float[Tensor, "T 23 1"],
    sensor_from_camera: Float[Tensor, "T 3 3"] | None = None,
    position: Float[Tensor, "T 3"] | None = None,
    view: int = 0,
) -> Residual:
    """The keypoints, moved by the detector's bias, against where it found them."""
    gaps = reprojection_gaps(body, rays, bias, sensor_from_camera, position, view)[0]
    return gaps.weighted(weights, body.config.keypoint_cauchy_scale)


def reprojection_gaps(
    body: PosedBody,
    rays: Float[Tensor, "T 23 2"],
    bias: Float[Tensor, "#T #23 3"],
    sensor_from_camera: Float[Tensor, "T 3 3"] | None,
    position: Float[Tensor, "T 3"] | None,
    view: int,
) -> tuple[Residual, Float[Tensor, "T 23 1"]]:
    """In metres at the person, so that a far one weighs as much as a near one.

    Also the metres that a unit of the rays spans there. A further view has a `position` in the
    sensor's frame.
    """
    points = body.attached(KEYPOINT_JOINTS, keypoint_offsets)
    if position is None:
        points = body.in_camera(points).minus(-bias)
    else:
        points = body.in_sensor(points).minus(position[:, None] - bias)
    if sensor_from_camera is not None:
        points = points.in_frames(sensor_from_camera)
    if view and body.params.views:
        points = _in_adjusted_camera(body, points, body.params.views, view)
    depth = points.value[..., 2:].clamp_min(NEAREST_DEPTH)
    projected = points.value[..., :2] / depth
    jacobian = points.jacobian[..., :2] - projected[:, None] * points.jacobian[..., 2:]
    log_zoom, columns = zoom_of(body, view)
    jacobian[:, columns] += (projected * depth)[:, None]
    return Residual((projected - rays / log_zoom.exp()) * depth, jacobian), depth / log_zoom.exp()


def zoom_of(body: PosedBody, view: int) -> tuple[Float[Tensor, ""], slice]:
    """A view's log zoom, and its column, if it has one."""
    if view == 0:
        return body.params.log_zoom, body.layout["log_zoom"]
    if not body.params.views:
        return 0 * body.params.log_zoom, slice(0)
    end = body.layout["views"].start + VIEW_SIZE * view
    return body.params.views.log_zooms[view - 1], slice(end - 1, end)


def _in_adjusted_camera(
    body: PosedBody, points: Residual, views: ViewAdjustments, view: int
) -> Residual:
    pivot, rotation, target, _ = (part[view - 1] for part in views)
    levers, jacobian = points.minus(pivot).in_frames(rotation.T[None])
    first = body.layout["views"].start + VIEW_SIZE * (view - 1)
    own, axes = jacobian[:, first : first + VIEW_SIZE], torch.eye(3, device=levers.device)
    own[:, :3] = torch.linalg.cross(axes[None, :, None], levers[:, None])
    own[:, 3:6] = axes[:, None]
    own[:, 6, :, 2] = target[2]
    return Residual(levers + target, jacobian)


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
