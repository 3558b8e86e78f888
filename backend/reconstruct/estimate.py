"""The fit's state between steps, and the take that it ends in."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from torch import Tensor

from ..body.kinematics import contact_points, forward_kinematics
from ..body.mesh import with_relaxed_hands
from ..body.shape import Shape, standing_height
from ..core.filters import windows
from ..core.options import HEIGHT_RANGE
from ..models.blocks import nearest_rotation
from ..models.motion_state import Pose
from ..motion.support import STEP_HEIGHT, support_heights, terrain_levels
from ..take import Take
from . import floor_costs
from .step import Term
from .variables import GlobalParams

# An error of 15% in depth lifts a foot by as much of the camera's height, and so looks like a step.
MONOCULAR_STEP_HEIGHT = 0.3


class Estimate(NamedTuple):
    pose: Pose
    params: GlobalParams
    contacts: Float[Tensor, "T 8"]

    def contact_heights(self) -> Float[np.ndarray, "T 8"]:
        """How far each contact point would have to sink to touch Z = 0."""
        rest = self.params.rest_joints
        posed = forward_kinematics(self.pose.rotations(), self.pose.root, rest)
        heights = contact_points(*posed, rest)[..., 2] - floor_costs.contact_clearances(rest)
        return as_array(heights)

    def supports(
        self, feet_seen: Bool[Tensor, " T"], monocular: bool = False
    ) -> tuple[Float[Tensor, "T 8"], Float[Tensor, " T"]]:
        """Feet that nothing saw are taken to be on the floor."""
        heights = self.contact_heights() * as_array(feet_seen)[:, None]
        certain = MONOCULAR_STEP_HEIGHT if monocular else STEP_HEIGHT
        supports, ground = support_heights(heights, as_array(self.contacts), certain)
        return self.contacts.new_tensor(supports), self.contacts.new_tensor(ground)

    def terrain(
        self, feet_seen: Bool[Tensor, " T"], segment: Int[Tensor, " T"]
    ) -> Float[Tensor, " T"]:
        levels = terrain_levels(
            self.contact_heights(), feet_seen.cpu().numpy(), segment.cpu().numpy()
        )
        return self.contacts.new_tensor(levels)

    def with_floor_at(self, height: float) -> "Estimate":
        """Body and sensor moved, so that what was at this height is at Z = 0."""
        drop = self.pose.root.new_tensor([0, 0, height])
        pose = self.pose._replace(root=self.pose.root - drop)
        return self._replace(
            pose=pose, params=self.params._replace(sensor=self.params.sensor - drop)
        )

    def with_longer_stances(self, bias: float) -> "Estimate":
        """By at most a frame at each end, unless a contact there is very unlikely."""
        toes, contacts = self.contacts[:, :2], self.contacts.clone()
        beside = toes.new_tensor(windows(as_array(toes) > 0.5, 1).any(-1))
        contacts[:, :2] = (toes.logit(1e-6) + bias * beside).sigmoid()
        return self._replace(contacts=contacts)

    def floor_terms(
        self, supports: Float[Tensor, "T 8"], ground: Float[Tensor, " T"]
    ) -> list[Term]:
        return [
            Term(floor_costs.contact_velocity_cost, [self.contacts]),
            Term(floor_costs.contact_height_cost, [self.contacts, supports]),
            Term(floor_costs.penetration_cost, [ground]),
        ]

    def to_take(self, times: Float[np.ndarray, " T"], scale: float) -> Take:
        """`scale` is the real size of the fit's metre."""
        rotations = nearest_rotation(self.pose.rotations().cpu().double())
        rest = as_array(self.params.rest_joints)
        height = np.clip(scale * standing_height(Shape(), rest), *HEIGHT_RANGE)
        return Take(
            times=times,
            rotations=with_relaxed_hands(rotations.numpy()),
            root=scale * as_array(self.pose.root),
            contacts=as_array(self.contacts),
            rest_joints=scale * rest,
            shape=Shape(height=round(float(height), 4)),
        )


def as_array(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().double().numpy()
