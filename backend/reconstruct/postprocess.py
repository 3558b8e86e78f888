"""Post-processing of a fitted take, before its feet are locked."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..body.skeleton import BODY_JOINTS
from ..core.low_pass import low_pass
from ..core.rotations import continuous, matrix_to_quaternion, quaternion_to_matrix
from ..observations import Observations
from ..take import Take, concatenated
from .arm_oscillation import JointTargets, nearest_on_rays, with_arm_oscillation
from .segments import feet_seen
from .stationary_legs import with_stationary_legs

# Above this frequency, a detector's jitter outweighs what it sees of the motion.
CUTOFF_HZ = 6


def postprocess_keypoint_fit(take: Take, observations: Observations) -> Take:
    """The observations have the take's frames, and the take has its camera."""
    assert observations.keypoints
    seen = feet_seen(observations)
    take = concatenated(
        [with_stationary_legs(_low_passed(take.select(part)), seen[part]) for part in take.segments]
    )
    return _oscillating(take, nearest_on_rays(take, observations.keypoints))


def postprocess_marker_fit(
    take: Take, positions: Float[np.ndarray, "T 33 3"], confidence: Float[np.ndarray, "T 33"]
) -> Take:
    """The markers' positions are in the take's world."""
    return _oscillating(take, JointTargets(positions[:, :BODY_JOINTS], confidence[:, :BODY_JOINTS]))


def _oscillating(take: Take, seen: JointTargets) -> Take:
    return concatenated(
        [
            with_arm_oscillation(
                take.select(part), JointTargets(seen.positions[part], seen.confidence[part])
            )
            for part in take.segments
        ]
    )


def _low_passed(take: Take) -> Take:
    quaternions = low_pass(continuous(matrix_to_quaternion(take.rotations)), CUTOFF_HZ)
    root = low_pass(take.root, CUTOFF_HZ)
    return replace(take, root=root, rotations=quaternion_to_matrix(quaternions))
