"""Costs on velocities and accelerations, whose weights say where motion is signal or noise."""

from jaxtyping import Float
from torch import Tensor

from ..solver.residual import Residual
from .posed_body import PosedBody


def coordinate_cost(
    body: PosedBody, target: Float[Tensor, "T 43 3"], weights: Float[Tensor, "T 43 1"]
) -> Residual:
    return body.coordinates.minus(target).times(weights)


def coordinate_acceleration_cost(
    body: PosedBody, target: Float[Tensor, "T 43 3"], weights: Float[Tensor, "T 43 1"]
) -> Residual:
    """The accelerations of `target`, wherever that lies."""
    return body.coordinates.minus(target).differences(1, -2, 1).times(weights[1:-1])


def joint_velocity_cost(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Residual:
    return body.joints.minus(target).differences(-1, 1).times(weights[1:].minimum(weights[:-1]))
