"""Released calls of the fit, whose variables lay at fixed offsets."""

from typing import Any

import torch
from torch import Tensor

from .models.motion_state import Pose
from .reconstruct import root_trajectory, variables
from .solver import gauss_newton

_LAYOUT = variables.variable_layout(True, False)
SCALES, TILT = _LAYOUT["log_scales"], _LAYOUT["sensor_tilt"]
LIFT, FOCAL = _LAYOUT["sensor_height"].start, _LAYOUT["log_zoom"].start
SHARED, OWN = _LAYOUT.global_size, _LAYOUT.frame_size
SHARED_STRIDE, LARGEST_SHARED_STEP = variables.GLOBAL_BLOCKS[0][2:]
unknowns = property(lambda body: body.layout.size)


def moved_pose(pose: Pose, step: Tensor) -> Pose:
    layout = variables.variable_layout(step.shape[1] >= OWN, False)
    return variables.updated_pose(pose, layout.split(torch.zeros(SHARED), step))


def moved_params(params: variables.GlobalParams, step: Tensor) -> variables.GlobalParams:
    return params.updated(_LAYOUT.split(step, torch.zeros(0, OWN)))


def free_shared(evidence: Any, guess: Any) -> Tensor:
    free = root_trajectory.free_variables(evidence, guess, articulated=True)
    return torch.tensor(_LAYOUT.global_mask(free.global_blocks))


def Freedom(bends: bool, shared: Tensor, frames: Tensor, travels: bool = False) -> Any:
    names = [block.name for block in variables.GLOBAL_BLOCKS if shared[_LAYOUT[block.name]].any()]
    return variables.FreeVariables(bends, names, frames, travels)


class NormalEquations(gauss_newton.NormalEquations):
    def __init__(self, frames: int, own: int) -> None:
        super().__init__(frames, variables.variable_layout(own >= OWN, own in (6, OWN + 3)))

    def solve(self, freedom: Any) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        steps = list(map(torch.from_numpy, super().solve(*freedom[1:3]).values()))
        count = len(variables.GLOBAL_BLOCKS)
        return torch.cat(steps[:count]), torch.cat(steps[count:], 1)
