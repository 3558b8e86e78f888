"""A pool of synthetic examples. Making one costs as much as learning from it, so each is reused."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

Examples = TypeVar("Examples", bound=tuple)


class Replay(Generic[Examples]):
    """Examples are nested named tuples of tensors, with the batch first."""

    def __init__(self, make: Callable[[], Iterable[Examples]], capacity: int, every: int) -> None:
        """Once the pool is full, `make` replaces the oldest examples at one draw in `every`."""
        self.make, self.capacity, self.every = make, capacity, every
        self.pool: Any = None
        self.added = self.draws = 0

    def draw(self, count: int) -> Examples:
        self.draws += 1
        if self.added < self.capacity or self.draws % self.every == 0:
            for examples in self.make():
                self._add(examples)
        chosen = torch.randperm(min(self.added, self.capacity))[:count]
        return _map(lambda part: part.index_select(0, chosen.to(part.device)), self.pool)

    def _add(self, examples: Examples) -> None:
        if self.pool is None:
            self.pool = _map(lambda part: part.new_empty(self.capacity, *part.shape[1:]), examples)
        first = examples
        while not isinstance(first, Tensor):
            first = first[0]
        rows = torch.arange(self.added, self.added + len(first), device=first.device)
        _map(lambda all_, new: all_.index_copy_(0, rows % self.capacity, new), self.pool, examples)
        self.added += len(rows)


def _map(function: Callable[..., Tensor], *trees: Any) -> Any:
    if isinstance(trees[0], Tensor):
        return function(*trees)
    return type(trees[0])(*(_map(function, *parts) for parts in zip(*trees, strict=True)))
