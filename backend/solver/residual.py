"""Values along time together with their derivatives, which is all that Gauss-Newton needs."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor


class Linear(NamedTuple):
    """N vectors a frame, with their slopes by the shared unknowns and that frame's own.

    What depends on the next frames too has their slopes appended, shared ones included.
    """

    value: Float[Tensor, "T N C"]
    slope: Float[Tensor, "T P N C"]

    def map(self, linear: Callable[[Tensor], Tensor]) -> "Linear":
        """Apply a linear function of the last two axes."""
        return Linear(linear(self.value), linear(self.slope))

    def minus(self, target: Float[Tensor, "#T #N #C"] | float) -> "Linear":
        return Linear(self.value - target, self.slope)

    def times(self, weights: Float[Tensor, "#T #N #C"]) -> "Linear":
        return Linear(self.value * weights, self.slope * weights[:, None])

    def seen_from(self, frames: Float[Tensor, "#T 3 3"]) -> "Linear":
        """The vectors along the columns of each frame's matrix."""
        slope = self.slope.flatten(1, 2) @ frames
        return Linear(self.value @ frames, slope.view(self.slope.shape))

    def combined(self, *factors: float) -> "Linear":
        """Sums over consecutive frames: (-1, 1) gives steps, (1, -2, 1) their changes."""
        count = max(len(self.value) - len(factors) + 1, 0)
        terms = [
            (factor * self.value[lag : lag + count], factor * self.slope[lag : lag + count])
            for lag, factor in enumerate(factors)
        ]
        values, slopes = zip(*terms, strict=True)
        return Linear(torch.stack(values).sum(0), torch.cat(slopes, 1))

    def weighted(self, weights: Float[Tensor, "#T #N #C"], doubt_from: float) -> "Linear":
        """Weighted under Cauchy's loss: vectors longer than `doubt_from` count less and less."""
        size = (self.value * weights).square().sum(-1, keepdim=True)
        return self.times(weights * (1 + size / doubt_from**2).rsqrt())
