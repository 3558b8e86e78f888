"""Costs that tie the body to the ground."""

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.kinematics import CONTACT_JOINTS, contact_offsets
from ..body.skeleton import BODY_JOINTS, JOINT
from ..solver.residual import Linear
from .posed_body import PosedBody
from .variables import DEFAULT_JOINTS

STILL_SPREAD, STILL_DOUBT = 0.003, 2.0  # metres a frame
HEIGHT_SPREAD, HEIGHT_DOUBT = 0.01, 3.0
SINK_SPREAD, SINK_DOUBT = 0.01, 5.0
# For toes, heels, knees and hands: how far above the ground they touch it, and how exactly.
_TOUCHING = (float(DEFAULT_JOINTS[JOINT["left_foot"], 2]), 0.0, 0.07, 0.05)
_EXACTNESS = (1.0, 0.7, 0.3, 0.3)


def touching_heights(like: Tensor) -> Float[Tensor, " 8"]:
    return like.new_tensor(_TOUCHING).repeat_interleave(2)


def contact_stillness(body: PosedBody, contacts: Float[Tensor, "T 8"]) -> Linear:
    """A point in contact has not moved since the frame before."""
    steps = body.attached(CONTACT_JOINTS, contact_offsets).combined(-1, 1)
    return steps.weighted(_weights(contacts[1:]) / STILL_SPREAD, STILL_DOUBT)


def contact_height(
    body: PosedBody, contacts: Float[Tensor, "T 8"], supports: Float[Tensor, "T 8"]
) -> Linear:
    """A point in contact lies on its support: the floor, or a step."""
    heights = body.attached(CONTACT_JOINTS, contact_offsets).map(lambda points: points[..., 2:])
    gaps = heights.minus((supports + touching_heights(supports))[..., None])
    return gaps.weighted(_weights(contacts) / HEIGHT_SPREAD, HEIGHT_DOUBT)


def sinking(body: PosedBody, ground: Float[Tensor, " T"]) -> Linear:
    """No joint and no heel is under the ground."""
    heels = slice(2, 4)

    def offsets(joints: Float[Tensor, "*batch 52 3"]) -> Float[Tensor, "*batch 24 3"]:
        return torch.cat(
            [0 * joints[..., :BODY_JOINTS, :], contact_offsets(joints)[..., heels, :]], -2
        )

    points = body.attached([*range(BODY_JOINTS), *CONTACT_JOINTS[heels]], offsets)
    lowest = ground.new_tensor([_TOUCHING[0]] * BODY_JOINTS + [0, 0])
    gaps = points.map(lambda places: places[..., 2:]).minus((ground[:, None] + lowest)[..., None])
    return gaps.weighted((gaps.value < 0) / SINK_SPREAD, SINK_DOUBT)


def _weights(contacts: Float[Tensor, "T 8"]) -> Float[Tensor, "T 8 1"]:
    """A doubtful contact holds nothing."""
    sure = (2 * contacts - 0.8).clamp(0, 1)
    return (sure * contacts.new_tensor(_EXACTNESS).repeat_interleave(2))[..., None]
