"""The last touches to a fitted take, before its feet are locked."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..body.skeleton import BODY_JOINTS
from ..core.low_pass import calmed
from ..core.rotations import continuous, matrix_to_quaternion, quaternion_to_matrix
from ..observations import Observations
from ..take import Take, concatenated
from .arm_oscillation import Sightings, on_their_rays, with_waves
from .segments import feet_seen
from .stationary_legs import rested

# Above this many cycles a second, a detector's jitter outweighs what it sees of the motion.
CALM_ABOVE = 6


def finished_from_keypoints(take: Take, observations: Observations) -> Take:
    """The observations have the take's frames, and the take has its camera."""
    assert observations.keypoints
    seen = feet_seen(observations)
    take = concatenated([rested(_calmed(take.select(part)), seen[part]) for part in take.visits])
    return _waving(take, on_their_rays(take, observations.keypoints))


def finished_from_markers(
    take: Take, places: Float[np.ndarray, "T 33 3"], confidence: Float[np.ndarray, "T 33"]
) -> Take:
    """The markers' places are in the take's world."""
    return _waving(take, Sightings(places[:, :BODY_JOINTS], confidence[:, :BODY_JOINTS]))


def _waving(take: Take, seen: Sightings) -> Take:
    return concatenated(
        [
            with_waves(take.select(part), Sightings(seen.places[part], seen.confidence[part]))
            for part in take.visits
        ]
    )


def _calmed(take: Take) -> Take:
    quaternions = calmed(continuous(matrix_to_quaternion(take.rotations)), CALM_ABOVE)
    root = calmed(take.root, CALM_ABOVE)
    return replace(take, root=root, rotations=quaternion_to_matrix(quaternions))
