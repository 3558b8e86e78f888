"""How well a take's `uncertainty` tells its true error, on renders of validation subjects.

python benchmarks/uncertainty.py DATA [--count 15] [--calibrate]

The error is each joint's distance after fitting a rotation, a shift and a scale to its frame.
--calibrate prints the exponents that reconstruct/uncertainty.py should hold for today's networks.
"""

import argparse
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from action_renders import rendered
from humor_backend.body.skeleton import BODY_JOINTS
from humor_backend.core.options import Options
from humor_backend.core.rotations import length
from humor_backend.reconstruct import uncertainty
from humor_backend.reconstruct.job import reconstruct
from humor_backend.take import Take
from jaxtyping import Float
from scipy.optimize import minimize
from tables import print_table

BOUNDS = (0, 0.03, 0.05, 0.08, 0.12, 1)
RIDGE = 0.1  # the cues are much alike, and the clips few and only renders


def pose_errors(take: Take, truth: Take) -> Float[np.ndarray, "T 22"]:
    own, true = (each.joints[:, :BODY_JOINTS] for each in (take, truth.resampled(take.times)))
    own, true = own - own.mean(1, keepdims=True), true - true.mean(1, keepdims=True)
    u, singular, vt = np.linalg.svd(own.mT @ true)
    signs = np.c_[np.ones((len(own), 2)), np.linalg.det(u @ vt)]
    scale = (singular * signs).sum(1) / (own**2).sum((1, 2))
    return length(scale[:, None, None] * own @ (u * signs[:, None]) @ vt - true)


def calibrated(cues: dict[str, np.ndarray], errors: np.ndarray) -> dict[str, float]:
    """Gamma regression, so that the result is the mean error. No cue may lower it."""
    logs = np.log(np.stack([values.ravel() for values in cues.values()], 1))
    centre = logs.mean(0)

    def loss(weights: np.ndarray) -> float:
        logarithm = weights[0] + (logs - centre) @ weights[1:]
        return (logarithm + errors.ravel() / np.exp(logarithm)).mean() + RIDGE * weights[
            1:
        ] @ weights[1:]

    start, bounds = [-3.0] + [0.1] * len(cues), [(None, None)] + [(0, None)] * len(cues)
    factor, *exponents = minimize(loss, start, bounds=bounds).x
    values = [factor - centre @ exponents, *exponents]
    return {name: round(float(v), 3) for name, v in zip(("factor", *cues), values, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--count", type=int, default=15)
    parser.add_argument("--calibrate", action="store_true")
    given, cues, find_cues = parser.parse_args(), [], uncertainty.uncertainty_cues

    def recorded(*arguments: Any) -> dict[str, np.ndarray]:
        cues.append(find_cues(*arguments))
        return cues[-1]

    with patch.object(uncertainty, "uncertainty_cues", recorded):
        pairs = [
            (reconstruct(video, Options(camera="static", rotate=0)), truth)
            for video, truth in rendered(given.data, "validation", given.count)
        ]
    errors = np.concatenate([pose_errors(*pair) for pair in pairs])
    stated = np.concatenate([np.asarray(take.uncertainty) for take, _ in pairs])
    if given.calibrate:
        print(
            calibrated({name: np.concatenate([c[name] for c in cues]) for name in cues[0]}, errors)
        )
        return
    rows = []
    for number in np.unique(bins := np.digitize(stated, BOUNDS)):
        chosen, name = bins == number, f"{1000 * BOUNDS[number - 1]:.0f} and more"
        means = (f"{1000 * values[chosen].mean():.0f}" for values in (stated, errors))
        rows.append([name, f"{chosen.mean():.0%}", *means])
    print_table(["uncertainty, mm", "of the joints", "its mean", "mean true error"], rows)


if __name__ == "__main__":
    main()
