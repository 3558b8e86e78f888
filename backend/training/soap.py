"""SOAP (Vyas et al. 2024): AdamW in the eigenbasis of each weight matrix's gradients.

A step costs more than one of AdamW, but it is not slowed by correlated inputs, such as joints.
"""

from collections.abc import Iterable
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

MOMENTUM = 0.9
SQUARE_DECAY = 0.99  # of the squared gradients
BASIS_DECAY = 0.95
STEPS_BETWEEN_SAMPLES = 3
STEPS_BETWEEN_BASES = 30


class Soap(torch.optim.Optimizer):
    """For matrices only."""

    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # pyright: ignore[reportIncompatibleMethodOverride]
        for group in self.param_groups:
            for matrix in group["params"]:
                if matrix.grad is not None:
                    direction = _direction(self.state[matrix], matrix.grad)
                    matrix.mul_(1 - group["lr"] * group["weight_decay"])
                    matrix.sub_(direction, alpha=group["lr"])


def _direction(state: dict[str, Any], gradient: Float[Tensor, "O I"]) -> Float[Tensor, "O I"]:
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        state.update(rows=gradient @ gradient.T, columns=gradient.T @ gradient)
        state.update(left=_eigenvectors(state["rows"]), right=_eigenvectors(state["columns"]))
        return torch.zeros_like(gradient)
    state["count"] += 1
    count = state["count"]
    rotated = state["left"].T @ gradient @ state["right"]
    state["mean"].lerp_(rotated, 1 - MOMENTUM)
    state["square"].lerp_(rotated.square(), 1 - SQUARE_DECAY)
    rms = (state["square"] / (1 - SQUARE_DECAY**count)).sqrt() + 1e-8
    direction = state["left"] @ (state["mean"] / (1 - MOMENTUM**count) / rms) @ state["right"].T
    early = count < STEPS_BETWEEN_BASES
    if early or count % STEPS_BETWEEN_SAMPLES == 0:
        state["rows"].lerp_(gradient @ gradient.T, 1 - BASIS_DECAY)
        state["columns"].lerp_(gradient.T @ gradient, 1 - BASIS_DECAY)
    if count % (5 if early else STEPS_BETWEEN_BASES) == 0:
        _renew_bases(state)
    return direction


def _renew_bases(state: dict[str, Any]) -> None:
    """One power iteration, so that each axis keeps its own history of squared gradients."""
    mean = state["left"] @ state["mean"] @ state["right"].T
    for axis, (basis, products) in enumerate((("left", "rows"), ("right", "columns"))):
        iterated = state[products] @ state[basis]
        order = (iterated * state[basis]).sum(0).argsort(descending=True)
        state["square"] = state["square"].index_select(axis, order)
        state[basis] = torch.linalg.qr(iterated[:, order]).Q.contiguous()
    state["mean"] = state["left"].T @ mean @ state["right"]


def _eigenvectors(products: Float[Tensor, "N N"]) -> Float[Tensor, "N N"]:
    return torch.linalg.eigh(products.cpu().double()).eigenvectors.flip(1).to(products)
