"""The fit's errors on 3-second windows of motion capture, beside the same fit without HuMoR.

python benchmarks/accuracy.py DATA EXPERIMENT... [--split validation] [--count N]

Errors are mean distances with no alignment. From 2D keypoints the joints are measured from the
pelvis in the camera's frame, and otherwise in the sensor's. A contact counts from 0.5. To set other
weights beside the shipped ones, run it again with HUMOR_WEIGHTS.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from humor_backend.body.skeleton import BODY_JOINTS, JOINT, SIDES
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.core.rotations import swing
from humor_backend.observations import Observations
from humor_backend.perception.detectors import HEAVY_DETECTOR
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.take import Take
from scans import scan_with_truth
from tables import print_table
from windows import projected, tracked, windows

LEGS = [JOINT[f"{side}_{part}"] for side in SIDES for part in ("knee", "ankle", "foot")]
ACROBATS = ("87", "128")  # the test subjects who flip, dive and roll
FITS = {"motionet": ("motionet", False), "smoothness": ("humor", False), "humor": ("humor", True)}


def scanned(take: Take, seed: int) -> tuple[Observations, Take]:
    """The truth's joints are put in the frame that the fit chooses: the sensor's, levelled."""
    observations, joints = scan_with_truth(take, np.random.default_rng(seed))
    assert observations.floor is not None
    level = swing(observations.floor[:3], np.eye(3)[2])
    joints = joints @ level.T + [0, 0, observations.floor[3]]
    fitted, true = (
        np.diff(points[..., [1, 2], :2], axis=-2)[0, 0] for points in (joints, take.joints)
    )
    rotations = take.rotations.copy()
    rotations[:, 0] = swing(np.append(true, 0), np.append(fitted, 0)) @ rotations[:, 0]
    return observations, replace(take, rotations=rotations, root=joints[:, 0])


EXPERIMENTS: dict[str, Callable[[Take, int], tuple[Observations, Take]]] = {
    "keypoints": partial(projected, detector=HEAVY_DETECTOR.name),
    "fast": projected,
    "failures": partial(projected, detector=HEAVY_DETECTOR.name, failures=True),
    "noise": lambda take, seed: (tracked(take, seed, noise=0.04), take),
    "hidden": lambda take, seed: (tracked(take, seed, hidden_below=0.9), take),
    "clouds": scanned,
}
TITLES = {
    "keypoints": "2D keypoints of BlazePose heavy",
    "fast": "2D keypoints of BlazePose full",
    "failures": "heavy's, with blur, lost limbs, swaps and wrong frames",
    "noise": "3D joints with 4 cm of noise on each axis",
    "hidden": "3D joints hidden under 0.9 m; error of the legs",
    "clouds": "point clouds of our body from one side",
}


def comparable_joints(take: Take) -> np.ndarray:
    joints = take.joints[:, :BODY_JOINTS]
    if not take.camera:
        return joints
    return take.camera.to_camera(joints) - take.camera.to_camera(joints[:, :1])


def metrics(take: Take, truth: Take) -> dict[str, float]:
    take = take.resampled(truth.times)
    errors = 1000 * np.linalg.norm(comparable_joints(take) - comparable_joints(truth), axis=-1)
    agree = (take.contacts > 0.5) == (truth.contacts > 0.5)
    return {
        "joints_mm": errors.mean(),
        "legs_mm": errors[:, LEGS].mean(),
        "contact_all_8": agree.mean(),
        "contact_feet": agree[:, :4].mean(),
    }


def run(experiment: str, takes: list[Take]) -> Iterator[list[object]]:
    rows: list[list[dict[str, float]]] = []
    acrobats = []
    for seed, take in enumerate(takes):
        observations, truth = EXPERIMENTS[experiment](take, seed)
        try:
            fitted = [
                fit_observations(observations, Options(method), learned_prior=learned)
                for method, learned in FITS.values()
            ]
        except HumorError as error:
            print(f"{experiment}: window {seed} is left out. {error}", file=sys.stderr)
        else:
            rows.append([metrics(each, truth) for each in fitted])
            acrobats += rows[-1:] * (take.source in ACROBATS)
    key = "legs_mm" if experiment == "hidden" else "joints_mm"
    yield summary(TITLES[experiment], rows, key)
    if acrobats:
        yield summary(f"of these, subjects {' and '.join(ACROBATS)}", acrobats, key)


def summary(title: str, rows: list[list[dict[str, float]]], error: str) -> list[object]:
    means = {key: np.mean([[fit[key] for fit in row] for row in rows], 0) for key in rows[0][0]}
    contacts = (
        f"{means['contact_all_8'][fit]:.2f} ({means['contact_feet'][fit]:.3f})" for fit in (0, -1)
    )
    _, smoothness, humor = means[error]
    return [title, len(rows), *means[error], f"{1 - humor / smoothness:.0%}", *contacts]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("experiments", nargs="+", choices=EXPERIMENTS)
    parser.add_argument("--split", choices=("validation", "test"), default="test")
    parser.add_argument("--count", type=int, help="of windows; all by default")
    arguments = parser.parse_args()
    takes = windows(arguments.data, arguments.split, arguments.count)
    titles = [
        "observations",
        "windows",
        *FITS,
        "HuMoR's gain",
        "motionet's contacts",
        "humor's contacts",
    ]
    print_table(titles, [row for name in arguments.experiments for row in run(name, takes)])


if __name__ == "__main__":
    main()
