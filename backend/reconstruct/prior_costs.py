"""Costs that say how people and cameras move and are built, whatever was observed."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ..body.skeleton import JOINT
from ..models.humor import Humor
from ..models.motion_state import (
    ANGLES,
    AXES,
    POSITIONS,
    canonical_change,
    canonical_state,
    heading,
    turned,
)
from ..models.store import load_network
from ..solver.residual import Linear
from .posed_body import PosedBody
from .variables import DEFAULT_JOINTS, FOCAL, SCALES

TRANSITION_WEIGHT, TRANSITION_DOUBT = 0.3, 12.0
FIRST_STATE_WEIGHT = 0.2
# Of a step's change from one frame to the next.
SMOOTH_POSITIONS, SMOOTH_TURNS, SMOOTH_DOUBT = 0.012, 0.04, 3.0
SMOOTH_ROOT = 0.0015
SEGMENT_SPREAD, HEIGHT_SPREAD = 0.04, 0.002
UP_SPREAD = 0.01
ZOOM_SPREAD = 0.03
# A travelling camera's: the change of its step, a step that is known, and its rise.
SMOOTH_CAMERA, CAMERA_STEP, CAMERA_RISE = 0.001, 0.0005, 0.3


def states(
    coordinates: Float[Tensor, "T 43 3"], ground: Float[Tensor, " T"]
) -> Float[Tensor, "T-1 258"]:
    """HuMoR's state in each frame but the first, with heights from that frame's ground."""
    before, now = coordinates[:-1].clone(), coordinates[1:].clone()
    for frames in (before, now):
        frames[:, POSITIONS, 2] -= ground[1:, None]
    return canonical_state(before, now, heading(now))


def transition(body: PosedBody, ground: Float[Tensor, " T"]) -> Linear:
    """How unlikely HuMoR finds each step, with the latent integrated out.

    What it expects is held still within a step: slopes through the network gain no accuracy.
    """
    coordinates = body.coordinates.value
    humor = load_network(Humor, ground.device)
    state, facing = states(coordinates, ground)[:-1], heading(coordinates[1:-1])
    outlook = humor(state)
    change = canonical_change(coordinates[:-2], coordinates[1:-1], coordinates[2:], facing)
    surprise = change - humor.decode(outlook, outlook.prior.mean)
    slope = turned(body.coordinates.combined(1, -2, 1).slope, -facing[:, None]).flatten(-2)
    white = humor.whitened(outlook, torch.cat([surprise[:, None], slope], 1))
    residual = Linear(white[:, :1], white[:, 1:, None])
    return residual.weighted(ground.new_full((1, 1, 1), TRANSITION_WEIGHT), TRANSITION_DOUBT)


def first_state(body: PosedBody, ground: Float[Tensor, " T"], opens: Float[Tensor, " T"]) -> Linear:
    """How unlikely the mixture finds the state with which a visit opens."""
    coordinates, slopes = body.coordinates
    humor = load_network(Humor, ground.device)
    mixture = humor.first_states
    chosen = opens[:-1].cpu().nonzero()[:, 0].tolist()
    count = max(chosen, default=-1) + 1
    value = ground.new_zeros(count, 1, len(humor.state_mean))
    slope = ground.new_zeros(count, 2 * body.unknowns, *value.shape[1:])
    for frame in chosen:
        pair = slice(frame, frame + 2)
        state = humor.standardised(states(coordinates[pair], ground[pair]))
        likeliest = mixture.log_densities(state).argmax(1)
        whitening = FIRST_STATE_WEIGHT * mixture.whitening[likeliest].mT
        value[frame] = ((state - mixture.means[likeliest]) @ whitening)[0]
        moves = _state_slopes(slopes[pair], heading(coordinates[pair][1:])) / humor.state_scale
        slope[frame, :, 0] = (moves @ whitening)[0]
    return Linear(value, slope)


def _state_slopes(
    slopes: Float[Tensor, "T P 43 3"], facing: Float[Tensor, " T-1"]
) -> Float[Tensor, "T-1 2*P 258"]:
    zero = torch.zeros_like(slopes[1:])
    before, now = torch.cat([slopes[:-1], zero], 1), torch.cat([zero, slopes[1:]], 1)
    return canonical_state(before, now, facing[:, None])


def smoothness(body: PosedBody) -> Linear:
    """Small accelerations: what a fit can ask without a learned prior."""
    weights = body.positions.new_full((1, ANGLES.stop, 1), 1 / SMOOTH_POSITIONS)
    weights[:, AXES.start :] = 1 / SMOOTH_TURNS
    return body.coordinates.combined(1, -2, 1).weighted(weights, SMOOTH_DOUBT)


def root_smoothness(body: PosedBody) -> Linear:
    """The same for a root that alone can move, and must not answer for the limbs."""
    changes = body.joints.map(lambda points: points[..., :1, :]).combined(1, -2, 1)
    return changes.weighted(changes.value.new_full((1, 1, 1), 1 / SMOOTH_ROOT), SMOOTH_DOUBT)


def proportions(body: PosedBody, share: Float[Tensor, " T"], log_scales: Tensor) -> Linear:
    """Bone lengths near MotioNet's. `share` spreads a cost of the whole clip over its frames."""
    residual = body.constant(
        (body.setting.log_scales - log_scales).expand(len(share), -1)[..., None]
    )
    residual.slope[:, SCALES, :, 0] = torch.eye(SCALES.stop, device=share.device)
    return residual.times(share[:, None, None] / SEGMENT_SPREAD)


def stature(body: PosedBody, share: Float[Tensor, " T"]) -> Linear:
    """A picture shows no size, so the body keeps the default height."""
    head = JOINT["head"]
    excess = body.rest_joints[head, 2] - DEFAULT_JOINTS[head, 2]
    residual = body.constant(excess.expand(len(share), 1, 1))
    residual.slope[:, SCALES, 0, 0] = body.rest_slopes[:, head, 2]
    return residual.times(share[:, None, None] / HEIGHT_SPREAD)


def gravity(body: PosedBody, share: Float[Tensor, " T"], up: Float[Tensor, "T 3"]) -> Linear:
    """The world's up, as the sensor sees it, near MotioNet's."""
    vertical = body.constant(up.new_tensor([0, 0, 1]).expand(len(up), 1, 3))
    return body.sensed_vectors(vertical).minus(up[:, None]).times(share[:, None, None] / UP_SPREAD)


def usual_lens(body: PosedBody, share: Float[Tensor, " T"]) -> Linear:
    residual = body.constant(body.setting.log_zoom.expand(len(share), 1, 1))
    residual.slope[:, FOCAL] = 1
    return residual.times(share[:, None, None] / ZOOM_SPREAD)


def camera_smoothness(body: PosedBody) -> Linear:
    return body.travel.combined(1, -2, 1).map(lambda changes: changes / SMOOTH_CAMERA)


def camera_steps(
    body: PosedBody, unknown: Bool[Tensor, " T"], steps: Float[Tensor, "T 3"]
) -> Linear:
    """The camera rests, or moves over the floor, as the background shows."""
    gaps = body.travel.combined(-1, 1).minus(steps[1:, None] @ body.setting.world_from_sensor.T)
    return gaps.times(~unknown[1:, None, None] / CAMERA_STEP)


def camera_height(body: PosedBody) -> Linear:
    """A carried camera stays at about one height."""
    return body.travel.map(lambda places: places[..., 2:] / CAMERA_RISE)
