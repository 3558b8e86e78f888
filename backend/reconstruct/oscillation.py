"""Fast oscillation of the arms. Motion capture has little, so the networks take it for noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import median_filter

from ..body.skeleton import JOINT, SIDES
from ..core.filters import gaussian_smooth, smoothstep
from ..core.low_pass import low_pass
from ..core.rotations import length

# Gaussian sigmas, in frames: their high-pass cut-offs are about 1 and 2 Hz.
_RESIDUAL_SIGMA, _OSCILLATION_SIGMA = 7.0, 3.0
_MEDIAN_FRAMES = 25  # a detector's outliers fill under half of these
_CUTOFF_HZ = 8  # no arm waves faster
_LEAST_NOISE = 0.003  # metres
# Multiples of the noise, from where an arm begins to follow its targets to where it fully does.
_OSCILLATION_RANGE, _RESIDUAL_RANGE = (1.8, 2.8), (0.8, 1.4)
ARMS = {
    side: [JOINT[f"{side}_{part}"] for part in ("shoulder", "elbow", "wrist")] for side in SIDES
}


class JointTargets(NamedTuple):
    """Where the joints were seen, in the world."""

    positions: Float[np.ndarray, "T 22 3"]
    confidence: Float[np.ndarray, "T 22"]


def arm_oscillation(
    joints: Float[np.ndarray, "T 22 3"], seen: JointTargets
) -> Iterator[tuple[str, Float[np.ndarray, "T 1"], Float[np.ndarray, "T 2 3"]]]:
    """In one segment: each side whose residual oscillates above the noise level, how much in each
    frame, and the trajectories of its elbow and wrist with that residual put back.
    """
    trusted = smoothstep(seen.confidence, 0.2, 0.5)[..., None]
    gaps = seen.positions - joints
    usual = gaussian_smooth(gaps * trusted, _RESIDUAL_SIGMA) / np.maximum(
        gaussian_smooth(trusted, _RESIDUAL_SIGMA), 1e-9
    )
    residuals = (gaps - usual) * trusted
    errors, counted = _median_length(residuals), trusted.mean((0, 2)) > 0.5
    if not counted.any():
        return
    noise = np.quantile(errors[:, counted], 0.4, axis=1) + _LEAST_NOISE
    for side, (shoulder, elbow, wrist) in ARMS.items():
        offset = joints[:, wrist] + residuals[:, wrist] - joints[:, shoulder]
        for _ in range(2):  # once would leave too much of a walk's wide swing
            offset = offset - gaussian_smooth(offset, _OSCILLATION_SIGMA)
        weight = smoothstep(_median_length(offset) / noise, *_OSCILLATION_RANGE)
        weight = gaussian_smooth(
            weight * smoothstep(errors[:, wrist] / noise, *_RESIDUAL_RANGE), 2
        )[:, None]
        if weight.any():
            fast = low_pass(residuals[:, [elbow, wrist]], _CUTOFF_HZ)
            yield side, weight, joints[:, [elbow, wrist]] + weight[:, None] * fast


def _median_length(vectors: Float[np.ndarray, "T *rest 3"]) -> Float[np.ndarray, "T *rest"]:
    return median_filter(length(vectors), _MEDIAN_FRAMES, mode="reflect", axes=(0,))
