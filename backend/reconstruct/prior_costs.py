"""Costs that say how people and cameras move and are built, whatever was observed."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ..body.skeleton import JOINT
from ..models.humor import Humor
from ..models.motion_state import (
    ANGLES,
    AXES,
    COORDINATES,
    POSITIONS,
    canonical_change,
    canonical_state,
    heading,
)
from ..models.store import load_network
from ..solver.residual import Residual
from .data_costs import zoom_of
from .posed_body import PosedBody
from .variables import DEFAULT_JOINTS

LINEARISED_FRAMES = 16  # that share one Jacobian of HuMoR's mean


def states(
    coordinates: Float[Tensor, "T 43 3"], ground: Float[Tensor, " T"]
) -> Float[Tensor, "T-1 258"]:
    """HuMoR's state in each frame but the first, with heights from that frame's ground."""
    before, now = coordinates[:-1].clone(), coordinates[1:].clone()
    for frames in (before, now):
        frames[:, POSITIONS, 2] -= ground[1:, None]
    return canonical_state(before, now, heading(now))


def transition_cost(body: PosedBody, ground: Float[Tensor, " T"]) -> Residual:
    """The negative log likelihood of each transition under HuMoR, with the latent integrated out.

    The Jacobian goes through the predicted mean, so that the states move too, to explain what
    follows them. It is given no style: one read off the estimate would only confirm its errors.
    """
    coordinates = body.coordinates.value
    humor = load_network(Humor, ground.device)
    state, facing = states(coordinates, ground)[:-1], heading(coordinates[1:-1])
    outlook = humor(state)
    change = canonical_change(coordinates[:-2], coordinates[1:-1], coordinates[2:], facing)
    innovation = change - humor.decode(outlook, outlook.prior.mean)
    before, now, after = _canonical_jacobians(body.coordinates.jacobian, facing)
    identity = torch.eye(COORDINATES, device=ground.device)
    # The state is linear in the two frames. Here they have the canonical heading already.
    state_jacobian = _state_jacobian(
        identity.view(1, COORDINATES, -1, 3).expand(2, -1, -1, -1), ground.new_zeros(1)
    )[0]
    for first in range(0, len(state), LINEARISED_FRAMES):
        part = slice(first, first + LINEARISED_FRAMES)
        middle = state[part][len(state[part]) // 2]
        by_before, by_now = (state_jacobian @ humor.offset_jacobian(middle)).chunk(2)
        before[part] = before[part] @ (identity - by_before)
        now[part] = now[part] @ (-2 * identity - by_now)
    white = humor.whitened(outlook, torch.cat([innovation[:, None], before, now, after], 1))
    residual = Residual(white[:, :1], white[:, 1:, None])
    weight = ground.new_full((1, 1, 1), body.config.transition_weight)
    return residual.weighted(weight, body.config.transition_cauchy_scale)


def first_state_cost(
    body: PosedBody, ground: Float[Tensor, " T"], starts: Float[Tensor, " T"]
) -> Residual:
    """The negative log likelihood, under the mixture, of the state with which a segment starts."""
    coordinates, jacobians = body.coordinates
    humor = load_network(Humor, ground.device)
    mixture = humor.first_states
    chosen = starts[:-1].cpu().nonzero()[:, 0].tolist()
    count = max(chosen, default=-1) + 1
    value = ground.new_zeros(count, 1, len(humor.state_mean))
    jacobian = ground.new_zeros(count, 2 * body.layout.size, *value.shape[1:])
    for frame in chosen:
        pair = slice(frame, frame + 2)
        state = humor.standardised(states(coordinates[pair], ground[pair]))
        likeliest = mixture.log_densities(state).argmax(1)
        whitening = body.config.first_state_weight * mixture.whitening[likeliest].mT
        value[frame] = ((state - mixture.means[likeliest]) @ whitening)[0]
        moves = _state_jacobian(jacobians[pair], heading(coordinates[pair][1:])) / humor.state_scale
        jacobian[frame, :, 0] = (moves @ whitening)[0]
    return Residual(value, jacobian)


def _canonical_jacobians(
    jacobians: Float[Tensor, "T P 43 3"], facing: Float[Tensor, " T-2"]
) -> list[Float[Tensor, "T-2 P 129"]]:
    """Of each transition's three frames, as `rotate_about_z` by -`facing` would give them."""
    swap = torch.eye(3, device=facing.device)[[1, 0, 2]]
    plain, swapped = jacobians.flatten(-2), (jacobians @ swap).flatten(-2)
    cosines = facing.new_ones(len(facing), 1, *jacobians.shape[2:])
    sines = torch.zeros_like(cosines)
    cosines[..., : ANGLES.start, :2] = facing.cos()[:, None, None, None]
    sines[..., : ANGLES.start, :2] = facing.sin()[:, None, None, None] * facing.new_tensor([1, -1])
    lags = (slice(lag, lag + len(facing)) for lag in range(3))
    return [
        (plain[at] * cosines.flatten(-2)).addcmul_(swapped[at], sines.flatten(-2)) for at in lags
    ]


def _state_jacobian(
    jacobians: Float[Tensor, "T P 43 3"], facing: Float[Tensor, " T-1"]
) -> Float[Tensor, "T-1 2*P 258"]:
    zero = torch.zeros_like(jacobians[1:])
    before, now = torch.cat([jacobians[:-1], zero], 1), torch.cat([zero, jacobians[1:]], 1)
    return canonical_state(before, now, facing[:, None])


def smoothness_cost(body: PosedBody) -> Residual:
    """Small accelerations: what a fit can ask without a learned prior."""
    weights = body.positions.new_full((1, ANGLES.stop, 1), 1 / body.config.joint_acceleration_sigma)
    weights[:, AXES.start :] = 1 / body.config.angular_acceleration_sigma
    return body.coordinates.differences(1, -2, 1).weighted(
        weights, body.config.acceleration_cauchy_scale
    )


def root_smoothness_cost(body: PosedBody) -> Residual:
    """The same for a root that alone can move, and must not answer for the limbs."""
    changes = body.joints.map(lambda points: points[..., :1, :]).differences(1, -2, 1)
    weight = changes.value.new_full((1, 1, 1), 1 / body.config.root_acceleration_sigma)
    return changes.weighted(weight, body.config.acceleration_cauchy_scale)


def proportions_cost(body: PosedBody, weight: Float[Tensor, " T"], log_scales: Tensor) -> Residual:
    """Bone lengths near MotioNet's. `weight` divides a cost of the whole clip among its frames."""
    residual = body.constant(
        (body.params.log_scales - log_scales).expand(len(weight), -1)[..., None]
    )
    residual.jacobian[:, body.layout["log_scales"], :, 0] = torch.eye(
        len(log_scales), device=weight.device
    )
    return residual.times(weight[:, None, None] / body.config.log_scale_sigma)


def stature_cost(body: PosedBody, weight: Float[Tensor, " T"]) -> Residual:
    """A picture shows no size, so the body keeps the default height."""
    head = JOINT["head"]
    excess = body.rest_joints[head, 2] - DEFAULT_JOINTS[head, 2]
    residual = body.constant(excess.expand(len(weight), 1, 1))
    residual.jacobian[:, body.layout["log_scales"], 0, 0] = body.rest_jacobian[:, head, 2]
    return residual.times(weight[:, None, None] / body.config.stature_sigma)


def gravity_cost(
    body: PosedBody, weight: Float[Tensor, " T"], up: Float[Tensor, "T 3"]
) -> Residual:
    """The world's up, as the sensor sees it, near MotioNet's."""
    vertical = body.constant(up.new_tensor([0, 0, 1]).expand(len(up), 1, 3))
    return (
        body.rotated_to_sensor(vertical)
        .minus(up[:, None])
        .times(weight[:, None, None] / body.config.gravity_sigma)
    )


def focal_length_cost(body: PosedBody, weight: Float[Tensor, " T"], view: int = 0) -> Residual:
    log_zoom, columns = zoom_of(body, view)
    residual = body.constant(log_zoom.expand(len(weight), 1, 1))
    residual.jacobian[:, columns] = 1
    return residual.times(weight[:, None, None] / body.config.log_focal_sigma)


def camera_smoothness_cost(body: PosedBody) -> Residual:
    return body.translation.differences(1, -2, 1).map(
        lambda changes: changes / body.config.camera_acceleration_sigma
    )


def camera_displacement_cost(
    body: PosedBody, unknown: Bool[Tensor, " T"], steps: Float[Tensor, "T 3"]
) -> Residual:
    """The camera rests, or moves over the floor, as the background shows."""
    gaps = body.translation.differences(-1, 1).minus(
        steps[1:, None] @ body.params.world_from_sensor.T
    )
    return gaps.times(~unknown[1:, None, None] / body.config.camera_displacement_sigma)


def camera_height_cost(body: PosedBody) -> Residual:
    """A carried camera stays at about one height."""
    return body.translation.map(
        lambda positions: positions[..., 2:] / body.config.camera_height_sigma
    )
