"""The reconstruction's fit under HuMoR, run on a take that is its own measurement."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ..body.proportions import measure_log_scales
from ..body.shape import Shape, standing_height
from ..core.filters import frame_rate
from ..core.resampling import RATE, resample
from ..core.rotations import inverse, matrix_to_rotvec, rotvec_to_matrix
from ..models.motion_state import ANGLES, AXES, Pose
from ..motion.delta import apply_delta
from ..reconstruct.estimate import Estimate, as_array
from ..reconstruct.posed_body import PosedBody
from ..reconstruct.refinement import FitProblem, refine
from ..reconstruct.step import Term
from ..reconstruct.variables import DEFAULT_JOINTS, FreeVariables, GlobalParams
from ..solver.residual import Residual
from ..take import Take

FEWEST_FRAMES = 4
_POSE_COORDINATES = [0, *range(AXES.start, ANGLES.stop)]


class TakeFit:
    """The fit sees the take at 1.72 m, on those of its frames that come nearest to 30 a second."""

    def __init__(self, take: Take, device: torch.device) -> None:
        self.take, self.device = take, device
        self.frames = np.arange(0, len(take.times), max(round(frame_rate(take.times) / RATE), 1))
        self.times = take.times[self.frames]
        self.scale = standing_height(take.shape, take.rest_joints) / Shape().height
        self.start = self.estimate(take)

    def estimate(self, take: Take) -> Estimate:
        """Of a take with the same frames and body."""
        tensor, take = torch.eye(3, device=self.device).new_tensor, take.select(self.frames)
        log_scales = measure_log_scales(DEFAULT_JOINTS, take.rest_joints / self.scale)
        params = GlobalParams.in_world(tensor(log_scales))
        pose = Pose.from_rotations(tensor(take.root / self.scale), tensor(take.rotations))
        return Estimate(pose, params, tensor(take.contacts))

    def solved(
        self,
        terms: Sequence[Term],
        free: Bool[np.ndarray, " T"],
        steps: int,
        progress: Callable[[float], None],
    ) -> Take:
        """Only the change goes back, since the take may have other bones and more frames."""
        take, start = self.take, self.start.pose
        if len(self.frames) < FEWEST_FRAMES:
            return take
        moving = torch.tensor(free[self.frames], device=self.device)
        variables = FreeVariables(True, (), moving)
        problem = FitProblem(terms, variables, 0 * moving.long(), torch.ones_like(moving), steps)
        end = refine(self.start, problem, progress)
        deltas = inverse(as_array(start.rotations())) @ as_array(end.pose.rotations())
        rotations = rotvec_to_matrix(self.on_take(matrix_to_rotvec(deltas)))
        translation = self.scale * self.on_take(as_array(end.pose.root - start.root))
        take = apply_delta(take, rotations, translation)
        return replace(take, contacts=self.on_take(as_array(end.contacts)))

    def on_take(self, values: Float[np.ndarray, "N *rest"]) -> Float[np.ndarray, "T *rest"]:
        return resample(self.times, values, self.take.times)


def pose_vectors(pose: Pose) -> Float[Tensor, "T 22 3"]:
    """What determines a pose: the root, the pelvis's two axes, and the angles."""
    return torch.cat([pose.root[:, None], pose.pelvis.mT[:, :2], pose.angles], 1)


def deviation_cost(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Residual:
    """From the pose vectors of another motion."""
    return (
        body.coordinates.map(lambda own: own[..., _POSE_COORDINATES, :])
        .minus(target)
        .times(weights)
    )


def deviation_change_cost(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Residual:
    """A correction comes and goes gently, and so leaves the other motion's detail as it is."""
    return (
        deviation_cost(body, target, torch.ones_like(weights)).differences(-1, 1).times(weights[1:])
    )
