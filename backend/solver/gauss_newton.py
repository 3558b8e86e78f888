"""Damped Gauss-Newton. A residual spans three frames at most, so a step is one banded solve."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from .banded import BandedCholesky
from .blocks import VariableLayout
from .residual import Residual

MAX_SPAN = 3  # frames that one residual may depend on
COLUMNS_AT_ONCE = 3600  # frames times variables linearised at a time, to stay in the CPU's cache
_FIXED = 1e14


class NormalEquations:
    """On the CPU, in double precision: stiff and slack costs differ by more than single holds."""

    def __init__(self, frames: int, layout: VariableLayout) -> None:
        self.layout, self.chunk = layout, COLUMNS_AT_ONCE // layout.size
        own, shared = layout.frame_size, layout.global_size
        # For each variable: its products with those of this frame and the next two, then zeros.
        self.band = torch.zeros(frames, own, (MAX_SPAN + 1) * own, dtype=torch.float64)
        # Products with the global variables and, last, with the residuals.
        self.border = torch.zeros(frames, own, shared + 1, dtype=torch.float64)
        self.corner = torch.zeros(shared, shared + 1, dtype=torch.float64)

    def add(self, first: int, residuals: Iterable[Residual], segment: Int[Tensor, " T"]) -> None:
        """Residuals over the same frames are multiplied out together: storing is what costs."""
        groups: dict[tuple[int, int], list[Tensor]] = defaultdict(list)
        for residual in residuals:
            value, jacobian = (part[: self.chunk].flatten(-2).cpu() for part in residual)
            if len(value):
                jacobian = jacobian.unflatten(1, (-1, self.layout.size))
                shared, own = jacobian.split([self.layout.global_size, self.layout.frame_size], 2)
                columns = torch.cat([own.flatten(1, 2), shared.sum(1), value[:, None]], 1)
                groups[len(value), jacobian.shape[1]].append(columns)
        for (count, span), parts in groups.items():
            rows = torch.cat(parts, 2).double()
            rows[segment[:count] != segment[span - 1 : span - 1 + count]] = 0
            self._add_products(first, span, rows)

    def _add_products(self, first: int, span: int, rows: Float[Tensor, "T span*own+G+1 N"]) -> None:
        count, own = len(rows), self.layout.frame_size
        for lag in range(span):
            products = rows[:, lag * own : (lag + 1) * own] @ rows[:, lag * own :].mT
            frames, width = slice(first + lag, first + lag + count), (span - lag) * own
            self.band[frames, :, :width] += products[..., :width]
            self.border[frames] += products[..., width:]
        shared = rows[:, span * own :]
        self.corner += (shared[:, :-1] @ shared.mT).sum(0)

    def solve(
        self, free_globals: Collection[str], free_frames: Bool[Tensor, " T"]
    ) -> dict[str, np.ndarray]:
        """The step of each block, by name."""
        (frames, own, width), layout = self.band.shape, self.layout
        global_damping, damping = np.split(layout.damping, [layout.global_size])
        global_limits, limits = np.split(layout.max_steps, [layout.global_size])
        band = self.band.as_strided((frames, own, MAX_SPAN * own), (own * width, width + 1, 1))
        band = band.contiguous().numpy()
        band[..., 0] *= 1 + 1e-12  # positive definite in spite of rounding, however wild the data
        band[..., 0] += damping + _FIXED * ~free_frames.cpu().numpy()[:, None]
        factor = BandedCholesky(band.reshape(frames * own, -1).T)
        # Only the step itself needs the back substitution, not the whole border.
        forward = factor.forward(self.border.flatten(0, 1).numpy())
        schur = self.corner.numpy() - forward[:, :-1].T @ forward
        diagonal = np.diag(global_damping + _FIXED * ~layout.global_mask(free_globals))
        shared = -np.linalg.solve(schur[:, :-1] + diagonal, schur[:, -1])
        shared /= np.abs(shared / global_limits).max(initial=1)
        step = -factor.backward(forward @ np.append(shared, 1)[:, None]).reshape(frames, own)
        return layout.split(shared, step.clip(-limits, limits))
