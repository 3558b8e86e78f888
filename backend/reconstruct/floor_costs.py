"""Costs that tie the body to the ground."""

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.kinematics import CONTACT_JOINTS, contact_offsets
from ..body.skeleton import BODY_JOINTS, JOINT
from ..solver.residual import Residual
from .posed_body import PosedBody
from .variables import DEFAULT_JOINTS

# For toes, heels, knees and hands: how far above the ground they touch it, and how exactly.
_CLEARANCES = (float(DEFAULT_JOINTS[JOINT["left_foot"], 2]), 0.0, 0.07, 0.05)
_CONTACT_WEIGHTS = (1.0, 0.7, 0.3, 0.3)


def contact_clearances(like: Tensor) -> Float[Tensor, " 8"]:
    return like.new_tensor(_CLEARANCES).repeat_interleave(2)


def contact_velocity_cost(body: PosedBody, contacts: Float[Tensor, "T 8"]) -> Residual:
    """A point in contact has not moved since the frame before."""
    steps = body.attached(CONTACT_JOINTS, contact_offsets).differences(-1, 1)
    weights = _weights(contacts[1:]) / body.config.contact_velocity_sigma
    return steps.weighted(weights, body.config.contact_velocity_cauchy_scale)


def contact_height_cost(
    body: PosedBody, contacts: Float[Tensor, "T 8"], supports: Float[Tensor, "T 8"]
) -> Residual:
    """A point in contact lies on its support: the floor, or a step."""
    heights = body.attached(CONTACT_JOINTS, contact_offsets).map(lambda points: points[..., 2:])
    gaps = heights.minus((supports + contact_clearances(supports))[..., None])
    weights = _weights(contacts) / body.config.contact_height_sigma
    return gaps.weighted(weights, body.config.contact_height_cauchy_scale)


def penetration_cost(body: PosedBody, ground: Float[Tensor, " T"]) -> Residual:
    """No joint and no heel is under the ground."""
    heels = slice(2, 4)

    def offsets(joints: Float[Tensor, "*batch 52 3"]) -> Float[Tensor, "*batch 24 3"]:
        return torch.cat(
            [0 * joints[..., :BODY_JOINTS, :], contact_offsets(joints)[..., heels, :]], -2
        )

    points = body.attached([*range(BODY_JOINTS), *CONTACT_JOINTS[heels]], offsets)
    lowest = ground.new_tensor([_CLEARANCES[0]] * BODY_JOINTS + [0, 0])
    gaps = points.map(lambda positions: positions[..., 2:]).minus(
        (ground[:, None] + lowest)[..., None]
    )
    weights = (gaps.value < 0) / body.config.penetration_sigma
    return gaps.weighted(weights, body.config.penetration_cauchy_scale)


def _weights(contacts: Float[Tensor, "T 8"]) -> Float[Tensor, "T 8 1"]:
    """An uncertain contact constrains nothing."""
    certainty = (2 * contacts - 0.8).clamp(0, 1)
    return (certainty * contacts.new_tensor(_CONTACT_WEIGHTS).repeat_interleave(2))[..., None]
