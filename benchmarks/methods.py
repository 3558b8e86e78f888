"""The three methods on keypoints of motion capture, and MEVA's parts against MotioNet.

python benchmarks/methods.py DATA [--split validation] [--count N]

Five-second windows, so that each has seams, are seen through random cameras with a detector's
errors. Joints is the mean distance from the pelvis in the camera's frame, in mm, and accel the
error of its second difference, in m/s². A capture has jitter of its own that hardly shows in
keypoints, so accel is also given against the capture filtered at 6 Hz.
"""

import argparse
import sys
import time
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
from accuracy import comparable_joints
from humor_backend.body.skeleton import BODY_JOINTS
from humor_backend.cleanup.coarse import coarse_take
from humor_backend.core.errors import HumorError
from humor_backend.core.low_pass import low_pass
from humor_backend.core.options import METHODS, Options
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import length
from humor_backend.models.motion_vae import STRIDE
from humor_backend.observations import Observations
from humor_backend.reconstruct import fit
from humor_backend.take import Take
from tables import print_table
from windows import projected, windows

SECONDS = 5
CUTOFF_HZ = 6  # above it, a capture's own jitter outweighs the motion


def unfinished(observations: Observations, method: str) -> Take:
    """Without the smoothing step and the foot lock."""
    with (
        patch.object(fit, "temporal_terms", lambda estimate, _: (estimate, [])),
        patch.object(fit, "lock_feet", lambda take: take),
    ):
        return fit.fit_observations(observations, Options(method))


def errors(joints: np.ndarray, true: np.ndarray) -> np.ndarray:
    """For each frame but the outer two: joints, accel, and accel against the filtered capture."""
    smooth = low_pass(true, CUTOFF_HZ)
    accels = (RATE**2 * length(np.diff(joints - other, 2, axis=0)) for other in (true, smooth))
    return np.stack([1000 * length(joints - true)[1:-1], *accels]).mean(-1).T


def scores(take: Take, seed: int) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    observations, truth = projected(take, seed)
    takes, seconds = {}, {}
    for method in METHODS:
        began = time.process_time()
        takes[method] = fit.fit_observations(observations, Options(method))
        seconds[method] = time.process_time() - began
    takes |= {f"bare {method}": unfinished(observations, method) for method in ("motionet", "meva")}
    true = comparable_joints(truth)
    joints = {
        name: comparable_joints(fitted.resampled(truth.times)) for name, fitted in takes.items()
    }
    joints["filtered"] = low_pass(true, CUTOFF_HZ)
    return {name: errors(fitted, true) for name, fitted in joints.items()}, seconds


def vae_mm(take: Take) -> float:
    fitted, true = (t.joints[:, :BODY_JOINTS] - t.root[:, None] for t in (coarse_take(take), take))
    return 1000 * float(length(fitted - true).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", choices=("validation", "test"), default="test")
    parser.add_argument("--count", type=int, help="of windows; all by default")
    arguments = parser.parse_args()
    takes = windows(arguments.data, arguments.split, arguments.count, SECONDS)
    scores(takes[0], 0)  # loads the weights
    rows, seconds = defaultdict(list), defaultdict(float)
    for seed, take in enumerate(takes):
        try:
            found, spent = scores(take, seed)
        except HumorError as error:
            print(f"Window {seed} is left out. {error}", file=sys.stderr)
            continue
        for name, metrics in found.items():
            rows[name].append(metrics)
        for name, value in spent.items():
            seconds[name] += value
    by_frame = {name: np.mean(metrics, 0) for name, metrics in rows.items()}
    titles = ["joints", "accel", "accel against the filtered capture"]
    print_table(
        ["method", *titles, "time of the fit", "what it is for"],
        (
            [f"`{m}`", *by_frame[m].mean(0), seconds[m] / seconds["motionet"], purpose]
            for m, purpose in METHODS.items()
        ),
        2,
    )
    # Windows begin and end at multiples of the stride.
    at_seams = np.isin(np.arange(1, SECONDS * RATE - 1) % STRIDE, (STRIDE - 1, 0))
    parts = {
        "MotioNet": by_frame["bare motionet"],
        "MEVA": by_frame["bare meva"],
        "MEVA, at the joins of its windows": by_frame["bare meva"][at_seams],
        "MEVA, elsewhere": by_frame["bare meva"][~at_seams],
        "MotioNet, on the frames of those joins": by_frame["bare motionet"][at_seams],
        "the capture itself, filtered": by_frame["filtered"],
    }
    print_table(
        ["before the smoothing step and the foot lock", *titles],
        ([name, *metrics.mean(0)] for name, metrics in parts.items()),
        2,
    )
    vae = np.mean([vae_mm(take) for take in takes])
    print(f"{len(rows['filtered'])} windows. The VAE alone gives them back within {vae:.1f} mm.")


if __name__ == "__main__":
    main()
