"""Motion on somebody else's skeleton, as a BVH file or an armature holds it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.annotations import Float


@dataclass(frozen=True, eq=False)
class RestPose:
    """A skeleton as it was modelled, in the world. Parents come before their children."""

    names: tuple[str, ...]
    parents: tuple[int, ...]  # -1 for a root
    heads: Float[np.ndarray, "N 3"]
    tails: Float[np.ndarray, "N 3"]
    origin: Float[np.ndarray, " 3"]  # of its object, which is often on its floor


@dataclass(frozen=True, eq=False)
class SkeletonMotion:
    """Lengths and axes are the source's own. Parents come before their children."""

    names: tuple[str, ...]
    parents: tuple[int, ...]  # -1 for a root
    offsets: Float[np.ndarray, "N 3"]  # from the parent, in the zero pose
    positions: Float[np.ndarray, "T N 3"]  # in the world
    rotations: Float[np.ndarray, "T N 3 3"]  # in the world
    times: Float[np.ndarray, " T"]
    source: str = ""

    @property
    def zero_pose(self) -> Float[np.ndarray, "N 3"]:
        """The joints with no rotation applied, which need not be a human pose."""
        joints = self.offsets.copy()
        for joint, parent in enumerate(self.parents):
            if parent >= 0:
                joints[joint] += joints[parent]
        return joints

    def frames(self, kept: slice) -> SkeletonMotion:
        positions, rotations = self.positions[kept], self.rotations[kept]
        return replace(self, positions=positions, rotations=rotations, times=self.times[kept])
