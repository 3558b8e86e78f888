"""Damped Gauss-Newton. Costs couple three frames at most, so a step is one banded solve."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from scipy.linalg import cholesky_banded, lapack
from torch import Tensor

from ..models.motion_state import Pose
from ..solver.residual import Linear
from .posed_body import PosedBody
from .variables import LIFT, OWN, SHARED, Setting, moved_pose

REACH = 3  # frames that one residual may span
SLOPES_AT_ONCE = 3600  # frames times unknowns linearised at a time, to stay in the CPU's cache
# A step of this size costs as much as a residual of 1: in metres for the root, else in radians.
ROOT_STRIDE, TURN_STRIDE, SHARED_STRIDE = 3.0, 0.3, 0.3
LARGEST_TURN, LARGEST_SHARED_STEP = 0.5, 0.15
_HELD = 1e14


class Term(NamedTuple):
    """A cost, and the tensors that it takes after the body, each with one entry a frame."""

    cost: Callable[..., Linear]
    data: Sequence[Any] = ()


class Freedom(NamedTuple):
    bends: bool  # whether the joints turn, or only the root moves
    shared: Bool[Tensor, " 13"]
    frames: Bool[Tensor, " T"]
    travels: bool = False  # whether the setting's travel is unknown


def descend(
    pose: Pose,
    setting: Setting,
    terms: Sequence[Term],
    freedom: Freedom,
    visit: Int[Tensor, " T"],
    tick: Callable[[], None],
) -> tuple[Pose, Setting]:
    """One step. No cost joins frames whose `visit` differs."""
    system = NormalEquations(len(pose.root), (OWN if freedom.bends else 3) + 3 * freedom.travels)
    for first in range(0, len(pose.root), system.chunk):
        tick()
        part = slice(first, first + system.chunk + REACH - 1)
        body = PosedBody(
            pose.select(part), setting.select(part), bends=freedom.bends, travels=freedom.travels
        )
        residuals = (cost(body, *(values[part] for values in data)) for cost, data in terms)
        system.add(first, residuals, visit[part].cpu())
    shared, own = (step.to(pose.root) for step in system.solve(freedom))
    if freedom.travels:
        assert setting.travel is not None
        own, setting = own[:, :-3], setting._replace(travel=setting.travel + own[:, -3:])
    return moved_pose(pose, own), setting.moved(shared)


class NormalEquations:
    """On the CPU, in double precision: stiff and slack costs differ by more than single holds."""

    def __init__(self, frames: int, own: int) -> None:
        self.own, self.chunk = own, SLOPES_AT_ONCE // (SHARED + own)
        # For each unknown: its products with those of this frame and the next two, then zeros.
        self.band = torch.zeros(frames, own, (REACH + 1) * own, dtype=torch.float64)
        # Products with the shared unknowns and, last, with the residuals.
        self.border = torch.zeros(frames, own, SHARED + 1, dtype=torch.float64)
        self.corner = torch.zeros(SHARED, SHARED + 1, dtype=torch.float64)

    def add(self, first: int, residuals: Iterable[Linear], visit: Int[Tensor, " T"]) -> None:
        """Residuals over the same frames are multiplied out together: storing is what costs."""
        groups: dict[tuple[int, int], list[Tensor]] = defaultdict(list)
        for residual in residuals:
            value, slope = (part[: self.chunk].flatten(-2).cpu() for part in residual)
            if len(value):
                slope = slope.unflatten(1, (-1, SHARED + self.own))
                own, shared = slope[:, :, SHARED:].flatten(1, 2), slope[:, :, :SHARED].sum(1)
                groups[len(value), slope.shape[1]].append(
                    torch.cat([own, shared, value[:, None]], 1)
                )
        for (count, span), parts in groups.items():
            rows = torch.cat(parts, 2).double()
            rows[visit[:count] != visit[span - 1 : span - 1 + count]] = 0
            self._add_products(first, span, rows)

    def _add_products(self, first: int, span: int, rows: Float[Tensor, "T span*own+14 N"]) -> None:
        count, own = len(rows), self.own
        for lag in range(span):
            products = rows[:, lag * own : (lag + 1) * own] @ rows[:, lag * own :].mT
            frames, width = slice(first + lag, first + lag + count), (span - lag) * own
            self.band[frames, :, :width] += products[..., :width]
            self.border[frames] += products[..., width:]
        shared = rows[:, span * own :]
        self.corner += (shared[:, :SHARED] @ shared.mT).sum(0)

    def solve(self, freedom: Freedom) -> tuple[Float[Tensor, " 13"], Float[Tensor, "T own"]]:
        frames, own, width = self.band.shape
        band = self.band.as_strided((frames, own, REACH * own), (own * width, width + 1, 1))
        band = band.contiguous()
        band[..., 0] *= 1 + 1e-12  # positive definite in spite of rounding, however wild the data
        turns = (np.arange(own) >= 3) & (np.arange(own) < own - 3 * freedom.travels)
        band[..., 0] += torch.from_numpy(np.where(turns, TURN_STRIDE, ROOT_STRIDE) ** -2)
        band[..., 0] += _HELD * ~freedom.frames.cpu()[:, None]
        factor = cholesky_banded(
            band.flatten(0, 1).numpy().T, overwrite_ab=True, lower=True, check_finite=False
        )
        halfway = _divided(factor, self.border.flatten(0, 1).numpy())
        # Schur's complement: the shared unknowns' equations once the frames follow them.
        reduced = self.corner.numpy() - halfway[:, :SHARED].T @ halfway
        damping = SHARED_STRIDE**-2 + _HELD * ~freedom.shared.cpu().numpy()
        shared = -np.linalg.solve(reduced[:, :SHARED] + np.diag(damping), reduced[:, SHARED])
        shared /= max(np.abs(np.delete(shared, LIFT)).max() / LARGEST_SHARED_STEP, 1)
        step = -_divided(factor, halfway @ np.append(shared, 1)[:, None], "T").reshape(frames, own)
        largest = np.where(turns, LARGEST_TURN, ROOT_STRIDE)
        return torch.from_numpy(shared), torch.from_numpy(step.clip(-largest, largest))


def _divided(
    factor: Float[np.ndarray, "band N"], values: Float[np.ndarray, "N K"], transposed: str = "N"
) -> Float[np.ndarray, "N K"]:
    """By a banded Cholesky factor. Only the step itself needs the way back, not the border."""
    return lapack.dtbtrs(factor, values, uplo="L", trans=transposed)[0]  # pyright: ignore
