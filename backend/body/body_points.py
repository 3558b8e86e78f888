"""A body's points as linear combinations of its 22 bones' axes, posed by one matrix product.

Posed points have their coordinates first, (..., 3, P), which is the faster layout. The fingers
count as relaxed and as a part of the hand.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from ..core.annotations import Bool, Float, Int
from ..core.rotations import Array
from .kinematics import array_library, forward_kinematics
from .mesh import load_mesh, skin, with_relaxed_hands
from .proportions import ancestors, bone_vectors
from .shape import Shape, rest_vertices
from .skeleton import BODY_JOINTS, JOINT, JOINT_NAMES, PARENTS

# What `bone_frames` is multiplied by.
Coefficients = Float[np.ndarray, "67 P"]
Vectors = Float[np.ndarray, "P 3"]


def bone_frames(
    world_rotations: Float[Array, "*batch J 3 3"], root: Float[Array, "*batch 3"]
) -> Float[Array, "*batch 3 67"]:
    """All bones' X axes, Y axes and Z axes, then the pelvis: each point is a sum of these."""
    xp = array_library(root)
    axes = xp.moveaxis(world_rotations[..., :BODY_JOINTS, :, :], -3, -1)
    return xp.concatenate([axes.reshape(*root.shape, -1), root[..., None]], -1)


def posed(
    frames: Float[Array, "*batch T 3 67"], coefficients: Float[Array, "*batch 67 P"]
) -> Float[Array, "*batch T 3 P"]:
    points = frames.reshape(*frames.shape[:-3], -1, frames.shape[-1]) @ coefficients
    return points.reshape(*frames.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class RestBody:
    shape: Shape
    joints: Float[np.ndarray, "52 3"]

    @cached_property
    def vertices(self) -> Float[np.ndarray, "V 3"]:
        relaxed = with_relaxed_hands(np.tile(np.eye(3), (BODY_JOINTS, 1, 1)))
        pose = forward_kinematics(relaxed, self.joints[0], self.joints)
        return skin(rest_vertices(self.shape, self.joints), self.joints, *pose)

    def skin_coefficients(self, index: Int[np.ndarray, " P"] | slice = slice(None)) -> Coefficients:
        return self._coefficients(self.vertices[index], _body_weights()[index], 1)

    def point_coefficients(self, bones: list[int], points: Vectors) -> Coefficients:
        """For points of the resting body that each follow one bone."""
        return self._coefficients(points, np.eye(BODY_JOINTS)[bones], 1)

    def vector_coefficients(self, bones: list[int], vectors: Vectors) -> Coefficients:
        return self._coefficients(vectors, np.eye(BODY_JOINTS)[bones], 0)

    def _coefficients(self, xyz: Vectors, weights: np.ndarray, w: int) -> Coefficients:
        """`w` is the homogeneous coordinate: 1 for points and 0 for vectors."""
        joints = self.joints[:BODY_JOINTS].T.astype(np.float32)
        weights = weights.T.astype(np.float32)
        axes = (xyz.T[:, None].astype(np.float32) - w * joints[..., None]) * weights
        if w:
            axes += self._chains @ weights
        return np.concatenate([axes.reshape(-1, len(xyz)), np.full_like(weights[:1], w)])

    @cached_property
    def _chains(self) -> Float[np.ndarray, "3 22 22"]:
        """Each joint's offset from the pelvis, as a distance along each axis of each bone."""
        of_parent = np.eye(BODY_JOINTS)[:, [0, *PARENTS[1:BODY_JOINTS]]]
        bones = bone_vectors(self.joints)[:BODY_JOINTS].T[:, None] * of_parent
        return (bones @ ancestors()[:BODY_JOINTS, :BODY_JOINTS].T).astype(np.float32)


def rest_body(shape: Shape, joints: Float[np.ndarray, "52 3"]) -> RestBody:
    """The same object for the same body, so that what is derived from it can be cached."""
    return _rest_body(shape, joints.astype(np.float64).tobytes())


@cache
def part_of_vertex() -> Int[np.ndarray, " V"]:
    """The bone that each vertex follows most."""
    return _body_weights().argmax(1)


def in_parts(*names: str) -> Bool[np.ndarray, " V"]:
    return np.isin(part_of_vertex(), [JOINT[name] for name in names])


@lru_cache(maxsize=4)
def _rest_body(shape: Shape, joints: bytes) -> RestBody:
    return RestBody(shape, np.frombuffer(joints).reshape(-1, 3))


@cache
def _body_weights() -> Float[np.ndarray, "V 22"]:
    body_joints = [
        joint if joint < BODY_JOINTS else JOINT[name.split("_")[0] + "_wrist"]
        for joint, name in enumerate(JOINT_NAMES)
    ]
    return load_mesh().dense_weights @ np.eye(BODY_JOINTS, dtype=np.float32)[body_joints]
