"""What a fit solves for, and how a step changes it."""

from typing import NamedTuple

import roma
import torch
from jaxtyping import Float
from torch import Tensor

from ..body.proportions import SEGMENTS, stretched_joints
from ..body.shape import Shape, rest_joints
from ..models.motion_state import BENDING, Pose

# A step has SHARED numbers for the whole clip, then for each frame the root's 3 or all of OWN,
# and after those 3 for a camera whose travel is unknown.
SCALES = slice(len(SEGMENTS))
TILT = slice(SCALES.stop, SCALES.stop + 2)
LIFT, FOCAL = TILT.stop, TILT.stop + 1
SHARED = FOCAL + 1
OWN = 6 + 3 * len(BENDING)
DEFAULT_JOINTS = rest_joints(Shape())  # the skeleton that the scales stretch


class Setting(NamedTuple):
    """What holds for the whole clip. The sensor's heading and place on the floor are arbitrary."""

    log_scales: Float[Tensor, " 9"]  # of the body's SEGMENTS
    world_from_sensor: Float[Tensor, "3 3"]
    sensor: Float[Tensor, " 3"]  # its place in the world
    log_zoom: Float[Tensor, ""]  # of the focal length, from the one that was assumed
    travel: Float[Tensor, "T 3"] | None = None  # how far from `sensor` a moving camera is

    @property
    def rest_joints(self) -> Float[Tensor, "52 3"]:
        return stretched_joints(DEFAULT_JOINTS, self.log_scales)

    def select(self, frames: slice) -> "Setting":
        return self if self.travel is None else self._replace(travel=self.travel[frames])

    def moved(self, step: Float[Tensor, " 13"]) -> "Setting":
        zero = step.new_zeros(1)
        return Setting(
            (self.log_scales + step[SCALES]).clamp(-1, 1),
            roma.rotvec_to_rotmat(torch.cat([step[TILT], zero])) @ self.world_from_sensor,
            self.sensor + torch.cat([zero, zero, step[LIFT, None]]),
            self.log_zoom + step[FOCAL],
            self.travel,
        )


def moved_pose(pose: Pose, step: Float[Tensor, "T own"]) -> Pose:
    """The root shifts, the pelvis turns about the world's axes, and the angles add."""
    if step.shape[1] < OWN:
        return pose._replace(root=pose.root + step)
    triples = step.unflatten(1, (-1, 3))
    pelvis = roma.rotvec_to_rotmat(triples[:, 1]) @ pose.pelvis
    return Pose(pose.root + triples[:, 0], pelvis, pose.angles + triples[:, 2:])
