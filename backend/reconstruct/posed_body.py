"""The body at the fit's current estimate, with the slopes of any point on it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from jaxtyping import Float, Int
from torch import Tensor

from ..body.kinematics import attached_points, forward_kinematics, rotate
from ..body.proportions import ancestors, stretch_basis
from ..body.skeleton import BODY_JOINTS, PARENTS
from ..models.motion_state import BENDING, Pose
from ..solver.residual import Linear
from .variables import DEFAULT_JOINTS, LIFT, OWN, SCALES, SHARED, TILT, Setting

_TURNING = [0, *BENDING]
_ROOT, _TURNS = slice(SHARED, SHARED + 3), slice(SHARED + 3, SHARED + OWN)


class PosedBody:
    def __init__(self, pose: Pose, setting: Setting, *, bends: bool, travels: bool = False) -> None:
        """Without `bends`, only a frame's root is unknown, and with `travels` the camera."""
        self.pose, self.setting, self.bends, self.travels = pose, setting, bends, travels
        self.unknowns = SHARED + (OWN if bends else 3) + 3 * travels
        self.rest_joints = setting.rest_joints
        self.positions, self.rotations = forward_kinematics(
            pose.rotations(), pose.root, self.rest_joints
        )
        self._identity = torch.eye(3, device=pose.root.device)
        self._ancestry = pose.root.new_tensor(ancestors()[:BODY_JOINTS, :BODY_JOINTS])
        basis = pose.root.new_tensor(stretch_basis(DEFAULT_JOINTS))
        self.rest_slopes = setting.log_scales.exp()[:, None, None] * basis

    def constant(self, value: Float[Tensor, "T N C"]) -> Linear:
        return Linear(value, value.new_zeros(len(value), self.unknowns, *value.shape[1:]))

    def carried(self, points: Float[Tensor, "T N 3"], joints: Int[Tensor, "#T N"]) -> Linear:
        """Points of the world that each move with a joint."""
        result = self.constant(points)
        index = joints[:, None, :, None].expand(len(points), SCALES.stop, -1, 3)
        result.slope[:, SCALES] = self._growth.gather(2, index)
        result.slope[:, _ROOT] = self._identity[:, None]
        if self.bends:
            moves = self._ancestry[:, _TURNING][joints].mT[..., None]
            levers = (points[:, None] - self.positions[:, _TURNING, None]) * moves
            result.slope[:, _TURNS] = (levers[:, :, None] @ self._spins).flatten(1, 2)
        return result

    def attached(self, joints: Sequence[int], offsets_of: Callable[[Tensor], Tensor]) -> Linear:
        """Points at offsets from joints; the offsets are an affine function of the skeleton."""
        offsets = offsets_of(self.rest_joints)
        points = attached_points(self.positions, self.rotations, joints, offsets)
        result = self.carried(points, torch.tensor([joints], device=points.device))
        growth = offsets_of(self.rest_joints + self.rest_slopes) - offsets
        result.slope[:, SCALES] += torch.einsum("tnab,snb->tsna", self.rotations[:, joints], growth)
        return result

    @cached_property
    def joints(self) -> Linear:
        every = torch.arange(BODY_JOINTS, device=self.positions.device)
        return self.carried(self.positions, every[None])

    @cached_property
    def pelvis_axes(self) -> Linear:
        result = self.constant(self.pose.pelvis.mT[:, :2])
        result.slope[:, _TURNS][:, :3] = result.value[:, None] @ self._spins[:, 0]
        return result

    @cached_property
    def angles(self) -> Linear:
        result = self.constant(self.pose.angles)
        count = 3 * len(BENDING)
        result.slope[:, _TURNS][:, 3:] = torch.eye(count, device=result.value.device).view(
            count, -1, 3
        )
        return result

    @cached_property
    def coordinates(self) -> Linear:
        """HuMoR's. They do not pull at bone lengths: a smaller body would seem to move less."""
        parts = zip(self.joints, self.pelvis_axes, self.angles, strict=True)
        result = Linear(*(torch.cat(part, -2) for part in parts))
        result.slope[:, SCALES] = 0
        return result

    @cached_property
    def travel(self) -> Linear:
        assert self.setting.travel is not None
        result = self.constant(self.setting.travel[:, None])
        if self.travels:
            result.slope[:, -3:, 0] = self._identity
        return result

    def filmed_places(self, points: Linear) -> Linear:
        """Points of the world from where the camera is in each frame, along the sensor's axes."""
        if self.setting.travel is not None:
            points = Linear(points.value - self.travel.value, points.slope - self.travel.slope)
        return self.sensed_places(points)

    def sensed_places(self, points: Linear) -> Linear:
        """Points of the world in the sensor's frame."""
        result = self.sensed_vectors(points.minus(self.setting.sensor))
        result.slope[:, LIFT] -= self.setting.world_from_sensor[2]
        return result

    def sensed_vectors(self, vectors: Linear) -> Linear:
        """Directions of the world in the sensor's frame."""
        frame = self.setting.world_from_sensor
        result = vectors.seen_from(frame[None])
        result.slope[:, TILT] -= vectors.value[:, None] @ (_crossing(self._identity[:2]) @ frame)
        return result

    @cached_property
    def _growth(self) -> Float[Tensor, "T 9 22 3"]:
        parents = [0, *PARENTS[1:BODY_JOINTS]]
        bones = self.rest_slopes[:, :BODY_JOINTS] - self.rest_slopes[:, parents]
        return self._ancestry @ torch.einsum("tjab,sjb->tsja", self.rotations[:, parents], bones)

    @cached_property
    def _spins(self) -> Float[Tensor, "T 20 3 3 3"]:
        """For each unknown of each turning joint, the matrix from a lever to its end's speed."""
        parents = self.rotations[:, [PARENTS[joint] for joint in BENDING]]
        axes = rotate(parents[:, :, None], _turning_axes(self.pose.angles))
        return _crossing(torch.cat([self._identity.expand(len(axes), 1, 3, 3), axes], 1))


def _crossing(axes: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 3 3"]:
    """The matrices M for which row @ M is the cross product of the axis and the row."""
    x, y, z = axes.unbind(-1)
    zero = torch.zeros_like(x)
    return torch.stack([zero, z, -y, -z, zero, x, y, -x, zero], -1).unflatten(-1, (3, 3))


def _turning_axes(rotvecs: Float[Tensor, "*batch 3"]) -> Float[Tensor, "*batch 3 3"]:
    """Row i is the turn that a change in a rotation vector's part i adds, in the parent's frame."""
    angle = rotvecs.norm(dim=-1)[..., None, None].clamp_min(0.02)
    cross = _crossing(rotvecs)
    bend, twist = (1 - angle.cos()) / angle**2, (angle - angle.sin()) / angle**3
    return torch.eye(3, device=rotvecs.device) + bend * cross + twist * cross @ cross
