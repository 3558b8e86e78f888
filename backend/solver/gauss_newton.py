"""Damped Gauss-Newton. A residual spans three frames at most, so a step is one banded solve."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import as_strided
from torch import Tensor

from .banded import BandedCholesky
from .blocks import VariableLayout
from .residual import Residual

MAX_SPAN = 3  # frames that one residual may depend on
COLUMNS_AT_ONCE = 3600  # frames times variables linearised at a time, to stay in the CPU's cache
_PRODUCTS_AT_ONCE = 120_000  # entries, likewise
_FIXED = 1e14


class NormalEquations:
    """On the CPU, in double precision: stiff and slack costs differ by more than single holds."""

    def __init__(self, frames: int, layout: VariableLayout) -> None:
        self.layout, self.chunk = layout, COLUMNS_AT_ONCE // layout.size
        own, shared = layout.frame_size, layout.global_size
        # For each variable: its products with those of this frame and the next two, then zeros.
        self.band = np.zeros((frames, own, (MAX_SPAN + 1) * own))
        # Products with the global variables and, last, with the residuals.
        self.border = np.zeros((frames, own, shared + 1))
        self.corner = np.zeros((shared, shared + 1))

    def add(self, first: int, residuals: Iterable[Residual], segment: Int[Tensor, " T"]) -> None:
        """Residuals over the same frames are multiplied out together: storing is what costs."""
        dense: dict[tuple[int, int], list[Residual]] = defaultdict(list)
        differences: list[Residual] = []
        for residual in residuals:
            count, span = (
                min(len(residual.value), self.chunk),
                residual.source.shape[1] // self.layout.size,
            )
            if not count or (residual.weights is not None and not residual.weights.any()):
                continue
            if len(residual.stencil) > 1 and span == 1 and len(residual.source) == len(segment):
                differences.append(residual)
            else:
                dense[count, span * len(residual.stencil)].append(residual)
        for (count, span), group in dense.items():
            rows = self._rows(group, count, span)
            rows[~_unbroken(segment, count, span)] = 0
            for at in range(0, count, step := _PRODUCTS_AT_ONCE // rows.shape[1] ** 2 + 1):
                self._add_products(first + at, span, rows[at : at + step])
        if differences:
            self._add_differences(first, differences, segment)

    def add_system(self, first: int, part: "NormalEquations") -> None:
        """The equations of some frames from `first` on."""
        frames = slice(first, first + len(part.band))
        self.band[frames] += part.band
        self.border[frames] += part.border
        self.corner += part.corner

    def _rows(
        self, residuals: Sequence[Residual], count: int, span: int
    ) -> Float[np.ndarray, "T span*own+G+1 N"]:
        """Each frame's own variables, the global ones, and the value."""
        own, shared = self.layout.frame_size, self.layout.global_size
        sizes = [residual.value[0].numel() for residual in residuals]
        rows = torch.empty(count, span * own + shared + 1, sum(sizes), dtype=torch.float64)
        for residual, part in zip(residuals, rows.split(sizes, 2), strict=True):
            value, jacobian = (each[:count].flatten(-2) for each in residual)
            jacobian = jacobian.unflatten(1, (span, -1))
            part[:, : span * own].unflatten(1, (span, own)).copy_(jacobian[:, :, shared:])
            part[:, span * own : -1], part[:, -1] = jacobian[:, :, :shared].sum(1), value
        return rows.numpy()

    def _add_products(
        self, first: int, span: int, rows: Float[np.ndarray, "T span*own+G+1 N"]
    ) -> None:
        own, end = self.layout.frame_size, span * self.layout.frame_size
        products = rows @ rows.mT  # numpy sees the symmetry, and computes half
        for lag in range(span):
            frames = slice(first + lag, first + lag + len(rows))
            block = products[:, lag * own : (lag + 1) * own]
            self.band[frames, :, : end - lag * own] += block[..., lag * own : end]
            self.border[frames] += block[..., end:]
        self.corner += products[:, end:-1, end:].sum(0)

    def _add_differences(
        self, first: int, residuals: Sequence[Residual], segment: Int[Tensor, " T"]
    ) -> None:
        """One product of two frames' Jacobians serves all the differences that join them."""
        jacobians, weights, values = _summed_differences(residuals, segment, self.chunk)
        own, shared = self.layout.frame_size, self.layout.global_size
        end = first + len(jacobians)
        gradient = (jacobians @ values[..., None])[..., 0]
        self.border[first:end, :, -1] += gradient[:, shared:]
        self.corner[:, -1] += gradient[:, :shared].sum(0)
        for lag in range(min(MAX_SPAN, len(jacobians))):
            count = len(jacobians) - lag
            products = (jacobians[:count] * weights[lag, :count, None]) @ jacobians[lag:].mT
            earlier, corner = slice(first, end - lag), products[:, :shared, :shared].sum(0)
            self.band[earlier, :, lag * own : (lag + 1) * own] += products[:, shared:, shared:]
            self.border[earlier, :, :-1] += products[:, shared:, :shared]
            self.corner[:, :-1] += corner
            if lag:
                self.border[first + lag : end, :, :-1] += products[:, :shared, shared:].mT
                self.corner[:, :-1] += corner.T

    def solve(
        self, free_globals: Collection[str], free_frames: Bool[Tensor, " T"]
    ) -> dict[str, np.ndarray]:
        """The step of each block, by name."""
        (frames, own, width), layout = self.band.shape, self.layout
        global_damping, damping = np.split(layout.damping, [layout.global_size])
        global_limits, limits = np.split(layout.max_steps, [layout.global_size])
        strides = self.band.itemsize * np.array([own * width, width + 1, 1])
        band = as_strided(self.band, (frames, own, MAX_SPAN * own), strides.tolist()).copy()
        band[..., 0] *= 1 + 1e-12  # positive definite in spite of rounding, however wild the data
        band[..., 0] += damping + _FIXED * ~free_frames.cpu().numpy()[:, None]
        factor = BandedCholesky(band.reshape(frames * own, -1).T)
        # Only the step itself needs the back substitution, not the whole border.
        forward = factor.forward(self.border.reshape(frames * own, -1))
        schur = self.corner - forward[:, :-1].T @ forward
        diagonal = np.diag(global_damping + _FIXED * ~layout.global_mask(free_globals))
        shared = -np.linalg.solve(schur[:, :-1] + diagonal, schur[:, -1])
        shared /= np.abs(shared / global_limits).max(initial=1)
        step = -factor.backward(forward @ np.append(shared, 1)[:, None]).reshape(frames, own)
        return layout.split(shared, step.clip(-limits, limits))


def _unbroken(segment: Int[Tensor, " frames"], count: int, span: int) -> Bool[np.ndarray, " T"]:
    """Whether the frames of each residual lie in one segment."""
    return (segment[:count] == segment[span - 1 : span - 1 + count]).numpy()


def _summed_differences(
    residuals: Sequence[Residual], segment: Int[Tensor, " frames"], most: int
) -> tuple[Float[np.ndarray, "T P N"], Float[np.ndarray, "3 T N"], Float[np.ndarray, "T N"]]:
    """The Jacobians of what the first `most` differences are taken of, each once.

    For each of their rows: its weight in the product with the frame that is 0, 1 and 2 later, and
    then what it multiplies in the gradient.
    """
    sources = {id(residual.source): residual.source for residual in residuals}
    frames = min(len(segment), most + MAX_SPAN - 1)
    sums = {key: np.zeros((MAX_SPAN + 1, frames, s[0, 0].numel())) for key, s in sources.items()}
    for residual in residuals:
        total, stencil, value = sums[id(residual.source)], residual.stencil, residual.value
        weights = torch.ones_like(value) if residual.weights is None else residual.weights
        weights, value = (
            part[:most].flatten(1).cpu().double().numpy()
            for part in (weights.expand_as(value), value)
        )
        count = len(value)
        weights = weights * _unbroken(segment, count, len(stencil))[:, None]
        for at, factor in enumerate(stencil):
            total[-1, at : at + count] += factor * weights * value
            for lag, other in enumerate(stencil[at:]):
                total[lag, at : at + count] += factor * other * weights**2
    used = {key: total[0].any(0) for key, total in sums.items()}
    total = np.concatenate([sums[key][..., rows] for key, rows in used.items()], -1)
    jacobians = [
        sources[key][:frames].flatten(-2).cpu().numpy()[..., slice(None) if rows.all() else rows]
        for key, rows in used.items()
    ]
    stacked = np.empty((*jacobians[0].shape[:2], total.shape[-1]))
    return np.concatenate(jacobians, -1, out=stacked), total[:-1], total[-1]
