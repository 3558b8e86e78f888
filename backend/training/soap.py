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
STEPS_BETWEEN_SAMPLES = 5
STEPS_BETWEEN_BASES = 60
EARLY_STEPS = 30  # in which every gradient is sampled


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
    """Under autocast the products of each step are of low precision; the bases never are."""
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        with torch.autocast(gradient.device.type, enabled=False):
            state.update(rows=gradient @ gradient.T, columns=gradient.T @ gradient)
        state.update(left=_eigenvectors(state["rows"]), right=_eigenvectors(state["columns"]))
        return torch.zeros_like(gradient)
    state["count"] += 1
    count = state["count"]
    device = gradient.device.type
    dtype = torch.get_autocast_dtype(device) if torch.is_autocast_enabled(device) else torch.float32
    left, right = state["left"].to(dtype), state["right"].to(dtype)
    rotated = (left.T @ gradient @ right).float()
    state["mean"].lerp_(rotated, 1 - MOMENTUM)
    state["square"].mul_(SQUARE_DECAY).addcmul_(rotated, rotated, value=1 - SQUARE_DECAY)
    unbias = (1 - SQUARE_DECAY**count) ** 0.5 / (1 - MOMENTUM**count)
    step = (state["square"] + 1e-18).rsqrt_().mul_(state["mean"]).mul_(unbias)
    direction = left @ step @ right.T
    with torch.autocast(device, enabled=False):
        if count < EARLY_STEPS or count % STEPS_BETWEEN_SAMPLES == 0:
            state["rows"].addmm_(gradient, gradient.T, beta=BASIS_DECAY, alpha=1 - BASIS_DECAY)
            state["columns"].addmm_(gradient.T, gradient, beta=BASIS_DECAY, alpha=1 - BASIS_DECAY)
        # The bases change fastest at first.
        if count >= state.get("renewal", STEPS_BETWEEN_SAMPLES):
            _renew_bases(state)
            state["renewal"] = count + min(STEPS_BETWEEN_SAMPLES + count // 4, STEPS_BETWEEN_BASES)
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
