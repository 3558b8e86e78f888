"""What the fit solves for, and how a step updates it."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from ..body.proportions import SEGMENTS, stretched_joints
from ..body.shape import Shape, rest_joints
from ..models.motion_state import BENDING, Pose
from ..models.torch_rotations import rotvec_to_matrix
from ..solver.blocks import Block, VariableLayout

DEFAULT_JOINTS = rest_joints(Shape())  # the skeleton that the scales stretch
GLOBAL_BLOCKS = (
    Block("log_scales", len(SEGMENTS), 0.3, 0.15),
    Block("sensor_tilt", 2, 0.3, 0.15),
    Block("sensor_height", 1, 0.3),
    Block("log_zoom", 1, 0.3, 0.15),
)
ROOT, CAMERA_TRANSLATION = Block("root", 3, 3.0, 3.0), Block("translation", 3, 3.0, 3.0)
ROTATIONS = Block("rotations", 3 + 3 * len(BENDING), 0.3, 0.5)  # the pelvis's, then the angles
VIEW_SIZE = 7  # of a further view's variables: its rotation, its shift, and its zoom


@cache
def variable_layout(articulated: bool, translates: bool, views: int = 0) -> VariableLayout:
    """`views` counts the further views whose cameras are adjusted."""
    frame_blocks = [ROOT, *[ROTATIONS] * articulated, *[CAMERA_TRANSLATION] * translates]
    return VariableLayout(
        [*GLOBAL_BLOCKS, Block("views", VIEW_SIZE * views, 0.3, 0.3)], frame_blocks
    )


class FreeVariables(NamedTuple):
    articulated: bool  # whether the joints rotate, or only the root moves
    global_blocks: Collection[str]
    frames: Bool[Tensor, " T"]
    translates: bool = False  # whether the camera's translation is unknown


class ViewAdjustments(NamedTuple):
    """How each further camera differs from the given one, along that one's axes.

    A camera orbits the person, and steps back as it zooms in. So the changes that its picture
    hardly shows are variables of their own, along which a step can be long.
    """

    pivots: Float[Tensor, "V 3"]  # the person's usual position
    rotations: Float[Tensor, "V 3 3"]  # about it
    targets: Float[Tensor, "V 3"]  # where the adjusted camera has it
    log_zooms: Float[Tensor, " V"]

    def updated(self, step: Float[Tensor, " V*7"]) -> "ViewAdjustments":
        rotvecs, shifts, zooms = step.view(-1, VIEW_SIZE).split(3, 1)
        targets = self.targets + shifts
        targets[:, 2:] *= zooms.exp()
        rotations = rotvec_to_matrix(rotvecs) @ self.rotations
        return ViewAdjustments(self.pivots, rotations, targets, self.log_zooms + zooms[:, 0])


class GlobalParams(NamedTuple):
    """Of the whole clip. The sensor's heading and its position over the floor are arbitrary."""

    log_scales: Float[Tensor, " 9"]  # of the body's SEGMENTS
    world_from_sensor: Float[Tensor, "3 3"]
    sensor: Float[Tensor, " 3"]  # its position in the world
    log_zoom: Float[Tensor, ""]  # of the focal length, from the one that was assumed
    translation: Float[Tensor, "T 3"] | None = None  # of a moving camera, from `sensor`
    views: ViewAdjustments | None = None  # without them, further cameras stay as they are given

    @staticmethod
    def in_world(log_scales: Float[Tensor, " 9"]) -> "GlobalParams":
        """For a fit without a camera: the sensor's frame is the world's."""
        identity, zero = torch.eye(3, device=log_scales.device), log_scales.new_zeros(())
        return GlobalParams(log_scales, identity, zero.expand(3), zero)

    @property
    def rest_joints(self) -> Float[Tensor, "52 3"]:
        return stretched_joints(DEFAULT_JOINTS, self.log_scales)

    @property
    def adjusted_views(self) -> int:
        return len(self.views.pivots) if self.views else 0

    def select(self, frames: slice | Tensor) -> "GlobalParams":
        moves = self.translation
        return self if moves is None else self._replace(translation=moves[frames])

    def updated(self, step: Mapping[str, Tensor]) -> "GlobalParams":
        zero, moves = self.sensor.new_zeros(1), self.translation
        tilt = rotvec_to_matrix(torch.cat([step["sensor_tilt"], zero]))
        return GlobalParams(
            (self.log_scales + step["log_scales"]).clamp(-1, 1),
            tilt @ self.world_from_sensor,
            self.sensor + torch.cat([zero, zero, step["sensor_height"]]),
            self.log_zoom + step["log_zoom"][0],
            None if moves is None else moves + step.get("translation", 0),
            self.views and self.views.updated(step["views"]),
        )


def updated_pose(pose: Pose, step: Mapping[str, Tensor]) -> Pose:
    """The root shifts, the pelvis rotates about the world's axes, and the angles add."""
    if "rotations" not in step:
        return pose._replace(root=pose.root + step["root"])
    rotvecs = step["rotations"].unflatten(1, (-1, 3))
    pelvis = rotvec_to_matrix(rotvecs[:, 0]) @ pose.pelvis
    return Pose(pose.root + step["root"], pelvis, pose.angles + rotvecs[:, 1:])
