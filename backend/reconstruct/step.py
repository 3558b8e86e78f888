"""One Gauss-Newton step on a body's motion."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from jaxtyping import Int
from torch import Tensor

from ..core.threads import map_ahead, thread_pool
from ..models.motion_state import Pose
from ..solver import gauss_newton
from ..solver.gauss_newton import MAX_SPAN
from ..solver.residual import Residual
from .config import DEFAULT_CONFIG, FitConfig
from .posed_body import PosedBody
from .variables import FreeVariables, GlobalParams, updated_pose, variable_layout


class Term(NamedTuple):
    """A cost, and the tensors that it takes after the body, each with one entry a frame."""

    cost: Callable[..., Residual]
    data: Sequence[Any] = ()


def gauss_newton_step(
    pose: Pose,
    params: GlobalParams,
    terms: Sequence[Term],
    free: FreeVariables,
    segment: Int[Tensor, " T"],
    tick: Callable[[], None],
    config: FitConfig = DEFAULT_CONFIG,
) -> tuple[Pose, GlobalParams]:
    """No cost joins frames whose `segment` differs."""
    layout = variable_layout(free.articulated, free.translates, params.adjusted_views)
    system = gauss_newton.NormalEquations(len(pose.root), layout)
    # An even number of equal chunks, so that a short clip keeps two cores busy too.
    pairs = math.ceil(len(pose.root) / (2 * system.chunk))
    chunk = min(max(math.ceil(len(pose.root) / (2 * pairs)), system.chunk // 3), system.chunk)

    @torch.no_grad()
    def linearised(first: int) -> gauss_newton.NormalEquations:
        part = slice(first, first + chunk + MAX_SPAN - 1)
        body = PosedBody(
            pose.select(part), params.select(part), free.articulated, free.translates, config
        )
        residuals = (cost(body, *(values[part] for values in data)) for cost, data in terms)
        own = gauss_newton.NormalEquations(len(segment[part]), layout)
        own.chunk = chunk
        own.add(0, residuals, segment[part].cpu())
        return own

    firsts = range(0, len(pose.root), chunk)
    with _serial_torch(), thread_pool() as pool:
        # Summed in the frames' order, so the result is the same on any number of threads.
        for first, part in zip(firsts, map_ahead(pool, linearised, firsts), strict=True):
            tick()
            system.add_system(first, part)
    solution = system.solve(free.global_blocks, free.frames)
    step = {name: pose.root.new_tensor(values) for name, values in solution.items()}
    return updated_pose(pose, step), params.updated(step)


@contextmanager
def _serial_torch() -> Iterator[None]:
    """A chunk's operations are too small for torch to share out, so each chunk gets one core."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
