"""The reconstruction's fit under HuMoR, run on a take that is its own evidence."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ..body.ik import inverse
from ..body.proportions import measure_log_scales
from ..body.shape import Shape, standing_height
from ..body.skeleton import BODY_JOINTS
from ..core.filters import frame_rate
from ..core.resampling import RATE, resample
from ..core.rotations import matrix_to_rotvec, rotvec_to_matrix
from ..models.motion_state import ANGLES, AXES, Pose
from ..reconstruct.estimate import Estimate, as_array
from ..reconstruct.posed_body import PosedBody
from ..reconstruct.refinement import Task, refine
from ..reconstruct.step import Freedom, Term
from ..reconstruct.variables import DEFAULT_JOINTS, SHARED, Setting
from ..solver.residual import Linear
from ..take import Take

FEWEST_FRAMES = 4
_SETTLING = [0, *range(AXES.start, ANGLES.stop)]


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
        identity = torch.eye(3, device=self.device)
        tensor, take = identity.new_tensor, take.select(self.frames)
        log_scales = tensor(measure_log_scales(DEFAULT_JOINTS, take.rest_joints / self.scale))
        setting = Setting(log_scales, identity, tensor([0, 0, 0]), tensor(0))
        pose = Pose.from_rotations(tensor(take.root / self.scale), tensor(take.rotations))
        return Estimate(pose, setting, tensor(take.contacts))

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
        freedom = Freedom(True, torch.zeros(SHARED, dtype=torch.bool), moving)
        task = Task(terms, freedom, 0 * moving.long(), torch.ones_like(moving), steps)
        end = refine(self.start, task, progress)
        turns = inverse(as_array(start.rotations())) @ as_array(end.pose.rotations())
        rotations = take.rotations.copy()
        rotations[:, :BODY_JOINTS] @= rotvec_to_matrix(self.on_take(matrix_to_rotvec(turns)))
        root = take.root + self.scale * self.on_take(as_array(end.pose.root - start.root))
        contacts = self.on_take(as_array(end.contacts))
        return replace(take, rotations=rotations, root=root, contacts=contacts)

    def on_take(self, values: Float[np.ndarray, "N *rest"]) -> Float[np.ndarray, "T *rest"]:
        return resample(self.times, values, self.take.times)


def triples(pose: Pose) -> Float[Tensor, "T 22 3"]:
    """What settles a pose: the root, the pelvis's two axes, and the angles."""
    return torch.cat([pose.root[:, None], pose.pelvis.mT[:, :2], pose.angles], 1)


def departure(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Linear:
    """From the triples of another motion."""
    return body.coordinates.map(lambda own: own[..., _SETTLING, :]).minus(target).times(weights)


def change_of_departure(
    body: PosedBody, target: Float[Tensor, "T 22 3"], weights: Float[Tensor, "T 22 1"]
) -> Linear:
    """A correction comes and goes gently, and so leaves the other motion's detail as it is."""
    return departure(body, target, torch.ones_like(weights)).combined(-1, 1).times(weights[1:])
