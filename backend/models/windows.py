"""Running a network that reads a fixed number of frames over a clip of any length."""

from collections.abc import Iterator, Sequence

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

WINDOWS_AT_ONCE = 32


def overlapping(
    visit: Int[Tensor, " T"], size: int, stride: int
) -> Iterator[tuple[Int[Tensor, "B size"], Bool[Tensor, "B size"]]]:
    """Batches of windows: their frames, and which of those lie inside their visit."""
    bounds, first = [], 0
    for length in visit.cpu().bincount().tolist():
        last_start = first + max(length - size, 0)
        starts = [*range(first, last_start, stride), last_start]
        first += length
        bounds += [(start, first - 1) for start in starts]
    for batch in torch.tensor(bounds, device=visit.device).split(WINDOWS_AT_ONCE):
        index = batch[:, :1] + torch.arange(size, device=visit.device)
        yield index.minimum(batch[:, 1:]), index <= batch[:, 1:]


class WindowMeans:
    """Each frame's mean over its windows. A window fades in and out, so it leaves no seam."""

    def __init__(self, frames: int) -> None:
        self.frames = frames
        self.totals: list[Tensor] = []

    def add(
        self,
        index: Int[Tensor, "B size"],
        trust: Float[Tensor, "B size"] | Bool[Tensor, "B size"],
        values: Sequence[Float[Tensor, "B size *rest"]],
    ) -> None:
        fade = torch.hann_window(index.shape[1] + 2, periodic=False, device=index.device)[1:-1]
        weights = (trust * fade).flatten()
        parts = [weights, *(_scaled(part.flatten(0, 1), weights) for part in values)]
        self.totals = self.totals or [
            part.new_zeros(self.frames, *part.shape[1:]) for part in parts
        ]
        for total, part in zip(self.totals, parts, strict=True):
            total.index_add_(0, index.flatten(), part)

    def means(self) -> list[Float[Tensor, "T *rest"]]:
        weights, *totals = self.totals
        return [_scaled(total, 1 / weights) for total in totals]


def _scaled(values: Float[Tensor, "N *rest"], factors: Float[Tensor, " N"]) -> Tensor:
    return values * factors.view(-1, *[1] * (values.ndim - 1))
