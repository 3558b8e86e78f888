"""Running a network that reads a fixed number of frames over a clip of any length."""

from collections.abc import Callable, Iterator, Sequence

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

WINDOWS_AT_ONCE = 32


def window_starts(frames: int, size: int, stride: int) -> list[int]:
    """The last window ends with the clip."""
    last = max(frames - size, 0)
    return [*range(0, last, stride), last]


def overlapping_windows(
    segment: Int[Tensor, " T"], size: int, stride: int
) -> Iterator[tuple[Int[Tensor, "B size"], Bool[Tensor, "B size"]]]:
    """Batches of windows: their frames, and which of those lie inside their segment."""
    bounds, first = [], 0
    for length in segment.cpu().bincount().tolist():
        bounds += [(first + at, first + length - 1) for at in window_starts(length, size, stride)]
        first += length
    for batch in torch.tensor(bounds, device=segment.device).split(WINDOWS_AT_ONCE):
        index = batch[:, :1] + torch.arange(size, device=segment.device)
        yield index.minimum(batch[:, 1:]), index <= batch[:, 1:]


class WindowMeans:
    """Each frame's mean over its windows. A window fades in and out, so it leaves no seam."""

    def __init__(self, frames: int) -> None:
        self.frames = frames
        self.totals: list[Tensor] = []

    def add(
        self,
        index: Int[Tensor, "B size"],
        confidence: Float[Tensor, "B size"] | Bool[Tensor, "B size"],
        values: Sequence[Float[Tensor, "B size *rest"]],
    ) -> None:
        fade = torch.hann_window(index.shape[1] + 2, periodic=False).to(values[0])[1:-1]
        weights = (confidence * fade).flatten()
        parts = [weights, *(_scaled(part.flatten(0, 1), weights) for part in values)]
        self.totals = self.totals or [
            part.new_zeros(self.frames, *part.shape[1:]) for part in parts
        ]
        for total, part in zip(self.totals, parts, strict=True):
            total.index_add_(0, index.flatten(), part)

    def means(self) -> list[Float[Tensor, "T *rest"]]:
        weights, *totals = self.totals
        return [_scaled(total, 1 / weights) for total in totals]


def blend_windows(
    process: Callable[[slice], Float[Tensor, "size *rest"]], starts: Sequence[int], size: int
) -> Float[Tensor, "T *rest"]:
    """`WindowMeans` of windows that are processed one at a time."""
    blend = WindowMeans(starts[-1] + size)
    for start in starts:
        values = process(slice(start, start + size))[None]
        index = torch.arange(start, start + size, device=values.device)[None]
        blend.add(index, index >= 0, [values])
    return blend.means()[0]


def _scaled(values: Float[Tensor, "N *rest"], factors: Float[Tensor, " N"]) -> Tensor:
    return values * factors.view(-1, *[1] * (values.ndim - 1))
