"""A take: one person's motion on our skeleton. formats/npz.py reads and writes it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .body.kinematics import contact_points, forward_kinematics
from .body.shape import Shape
from .camera import Camera
from .timeline import resample, resample_rotations

if TYPE_CHECKING:
    from jaxtyping import Float

DOUBTFUL_BELOW = 0.7  # a frame that was observed less well than this is worth a look


@dataclass(frozen=True, eq=False)
class Take:
    times: Float[np.ndarray, " T"]  # increasing seconds from the source's first frame
    rotations: Float[np.ndarray, "T 52 3 3"]  # each joint's in its parent's frame
    root: Float[np.ndarray, "T 3"]  # the pelvis in the world
    contacts: Float[np.ndarray, "T 8"]  # 0 to 1, in the order of CONTACT_NAMES
    # The performer's own bone lengths, standing on the floor; the shape's mesh stretches to them.
    rest_joints: Float[np.ndarray, "52 3"]
    shape: Shape
    camera: Camera | None = None
    source: str = ""  # the path of the video or file that it was made from
    method: str = ""
    notes: tuple[str, ...] = ()  # what was assumed, for the user to read
    # How well each frame was seen, from 0 (made up) to 1. None for motion that nothing observed.
    observed: Float[np.ndarray, " T"] | None = None

    @cached_property
    def _posed(self) -> tuple[Float[np.ndarray, "T 52 3"], Float[np.ndarray, "T 52 3 3"]]:
        return forward_kinematics(self.rotations, self.root, self.rest_joints)

    @property
    def joints(self) -> Float[np.ndarray, "T 52 3"]:
        return self._posed[0]

    @property
    def world_rotations(self) -> Float[np.ndarray, "T 52 3 3"]:
        return self._posed[1]

    @property
    def contact_points(self) -> Float[np.ndarray, "T 8 3"]:
        return contact_points(*self._posed, self.rest_joints)

    def resampled(self, times: Float[np.ndarray, " N"]) -> Take:
        observed = self.observed
        return replace(
            self,
            times=times,
            rotations=resample_rotations(self.times, self.rotations, times),
            root=resample(self.times, self.root, times),
            contacts=resample(self.times, self.contacts, times),
            observed=None if observed is None else resample(self.times, observed, times),
        )
