"""Named blocks of variables, and their columns in a Jacobian."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..core.rotations import Array


class Block(NamedTuple):
    name: str
    size: int
    step_sigma: float  # the damping: a step of this size costs as much as a residual of 1
    max_step: float = np.inf


class VariableLayout:
    """The columns of a Jacobian: first the blocks of the whole clip, then those of one frame."""

    def __init__(self, global_blocks: Collection[Block], frame_blocks: Collection[Block]) -> None:
        blocks = [*global_blocks, *frame_blocks]
        sizes = [block.size for block in blocks]
        ends = np.cumsum(sizes).tolist()
        self.columns = {b.name: slice(e - b.size, e) for b, e in zip(blocks, ends, strict=True)}
        self.size, self.global_size = ends[-1], sum(sizes[: len(global_blocks)])
        self.frame_size = self.size - self.global_size
        self.damping: Float[np.ndarray, " P"] = np.repeat([b.step_sigma**-2 for b in blocks], sizes)
        self.max_steps: Float[np.ndarray, " P"] = np.repeat([b.max_step for b in blocks], sizes)

    def __getitem__(self, name: str) -> slice:
        return self.columns[name]

    def global_mask(self, names: Collection[str]) -> Bool[np.ndarray, " G"]:
        mask = np.zeros(self.global_size, bool)
        for name in names:
            mask[self[name]] = True
        return mask

    def split(self, global_step: Array, frame_steps: Array) -> dict[str, Array]:
        """Each block's part: (size,) for a global one, and else (T, size)."""
        first = self.global_size
        return {
            name: global_step[at]
            if at.start < first
            else frame_steps[:, at.start - first : at.stop - first]
            for name, at in self.columns.items()
        }
