"""A body as points that ride on its 22 bones, so that one matrix product poses them all.

Posed points have their coordinates first, (..., 3, P), which is the fast way round. The fingers
count as relaxed and as a part of the hand.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .kinematics import Array, array_library, forward_kinematics
from .mesh import load_mesh, skin, with_relaxed_hands
from .shape import Shape, rest_vertices
from .skeleton import BODY_JOINTS, JOINT, JOINT_NAMES

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

    # What `bone_frames` is multiplied by.
    Riders = Float[np.ndarray, "88 P"]


def bone_frames(
    positions: Float[Array, "*batch J 3"], world_rotations: Float[Array, "*batch J 3 3"]
) -> Float[Array, "*batch 3 88"]:
    """Each bone's three axes and its joint, side by side."""
    parts = [world_rotations[..., :BODY_JOINTS, :, :], positions[..., :BODY_JOINTS, :, None]]
    frames = array_library(positions).concatenate(parts, -1).swapaxes(-2, -3)
    return frames.reshape(*frames.shape[:-2], -1)


def posed(
    frames: Float[Array, "*batch T 3 88"], riders: Float[Array, "*batch 88 P"]
) -> Float[Array, "*batch T 3 P"]:
    points = frames.reshape(*frames.shape[:-3], -1, frames.shape[-1]) @ riders
    return points.reshape(*frames.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class Figure:
    shape: Shape
    joints: Float[np.ndarray, "52 3"]

    @cached_property
    def vertices(self) -> Float[np.ndarray, "V 3"]:
        relaxed = with_relaxed_hands(np.tile(np.eye(3), (BODY_JOINTS, 1, 1)))
        pose = forward_kinematics(relaxed, self.joints[0], self.joints)
        return skin(rest_vertices(self.shape, self.joints), self.joints, *pose)

    def skin_riders(self, vertices: Int[np.ndarray, " P"] | slice = slice(None)) -> Riders:
        return self._riders(self.vertices[vertices], _body_weights()[vertices], 1)

    def point_riders(self, bones: list[int], points: Float[np.ndarray, "P 3"]) -> Riders:
        """For points of the resting body that each follow one bone."""
        return self._riders(points, np.eye(BODY_JOINTS)[bones], 1)

    def vector_riders(self, bones: list[int], vectors: Float[np.ndarray, "P 3"]) -> Riders:
        return self._riders(vectors, np.eye(BODY_JOINTS)[bones], 0)

    def _riders(
        self, values: Float[np.ndarray, "P 3"], weights: Float[np.ndarray, "P 22"], moves: int
    ) -> Riders:
        riders = np.full((BODY_JOINTS, 4, len(values)), moves, np.float32)
        riders[:, :3] = values.T - moves * self.joints[:BODY_JOINTS, :, None].astype(np.float32)
        riders *= weights.T[:, None]
        return riders.reshape(-1, len(values))


def figure_of(shape: Shape, joints: Float[np.ndarray, "52 3"]) -> Figure:
    """The same object for the same body, so that what is worked out from it can be kept."""
    return _figure(shape, joints.astype(np.float64).tobytes())


@cache
def part_of_vertex() -> Int[np.ndarray, " V"]:
    """The bone that each vertex follows most."""
    return _body_weights().argmax(1)


def in_parts(*names: str) -> Bool[np.ndarray, " V"]:
    return np.isin(part_of_vertex(), [JOINT[name] for name in names])


@lru_cache(maxsize=4)
def _figure(shape: Shape, joints: bytes) -> Figure:
    return Figure(shape, np.frombuffer(joints).reshape(-1, 3))


@cache
def _body_weights() -> Float[np.ndarray, "V 22"]:
    carriers = [
        joint if joint < BODY_JOINTS else JOINT[name.split("_")[0] + "_wrist"]
        for joint, name in enumerate(JOINT_NAMES)
    ]
    return load_mesh().dense_weights @ np.eye(BODY_JOINTS, dtype=np.float32)[carriers]
