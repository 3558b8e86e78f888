"""`humor clean` on motion capture with noise and glitches, beside the best Butterworth filter.

python benchmarks/cleaning.py DATA [--split validation] [--count N] [--cases take bvh clean]

Each joint in each frame is rotated by noise of 3 degrees about each axis, and in 1% of the frames
by 25. `take` hands that to `clean`; `bvh` first fits our skeleton to it, as to another tool's
file, for the filter too; `clean` adds no noise. The filter's order and cut-off are chosen on these
very windows. Errors are mean distances in the world over 22 joints; slide is that of score.py.
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from humor_backend.body.kinematics import forward_kinematics
from humor_backend.body.skeleton import BODY_JOINTS, JOINT
from humor_backend.cleanup.clean import clean
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import (
    continuous,
    length,
    matrix_to_quaternion,
    quaternion_to_matrix,
    rotvec_to_matrix,
)
from humor_backend.formats.bvh import read_bvh
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.rigging.from_skeleton import take_from_skeleton
from humor_backend.take import Take
from scipy.signal import butter, sosfiltfilt
from tables import print_table
from windows import windows

BALLS = [JOINT["left_foot"], JOINT["right_foot"]]
CASES = {"take": "noisy take", "bvh": "noisy, as a foreign BVH", "clean": "clean take"}
FILTERS = list(product((1, 2, 4), (1.5, 2, 2.5, 3, 4, 6)))


def spoiled(take: Take, seed: int) -> Take:
    rng, frames = np.random.default_rng(seed), len(take.times)
    degrees = np.where(rng.random(frames) < 0.01, 25, 3)[:, None, None]
    rotations = take.rotations.copy()
    noise = rng.normal(0, np.radians(degrees), (frames, BODY_JOINTS, 3))
    rotations[:, :BODY_JOINTS] @= rotvec_to_matrix(noise)
    return replace(take, rotations=rotations, contacts=0 * take.contacts)


def through_bvh(take: Take) -> Take:
    with tempfile.TemporaryDirectory() as folder:
        write_bvh(take, Path(folder, "motion.bvh"))
        return take_from_skeleton(read_bvh(Path(folder, "motion.bvh"))).resampled(take.times)


def filtered(take: Take, order: int, cut_off: float) -> Take:
    """The root is left alone, as it has no noise."""
    quaternions = continuous(matrix_to_quaternion(take.rotations[:, :BODY_JOINTS]))
    quaternions = sosfiltfilt(butter(order, cut_off, fs=RATE, output="sos"), quaternions, axis=0)
    return replace(take, rotations=quaternion_to_matrix(quaternions))


def figures(takes: list[Take], truths: list[Take]) -> dict[str, float]:
    errors, slides = [], []
    for take, truth in zip(takes, truths, strict=True):
        joints, _ = forward_kinematics(take.rotations[:, :BODY_JOINTS], take.root, take.rest_joints)
        errors.append(1000 * length(joints - truth.joints[:, :BODY_JOINTS]).mean())
        feet = truth.joints[:, BALLS]
        planted = (length(np.diff(feet, axis=0)) < 0.005) & (feet[1:, :, 2] < 0.12)
        slides += list(1000 * length(np.diff(joints[:, BALLS, :2], axis=0))[planted])
    return {
        "joints_mm": float(np.mean(errors)),
        "worst_window_mm": max(errors),
        "slide_mm": float(np.mean(slides)),
    }


def run(case: str, truths: list[Take]) -> list[list[object]]:
    inputs = truths if case == "clean" else [spoiled(take, n) for n, take in enumerate(truths)]
    if case == "bvh":
        inputs = [through_bvh(take) for take in inputs]
    rows = {"input": figures(inputs, truths)}
    if case != "clean":
        tried = {
            setting: figures([filtered(t, *setting) for t in inputs], truths) for setting in FILTERS
        }
        best = min(tried, key=lambda setting: tried[setting]["joints_mm"])
        rows[f"Butterworth of order {best[0]} at {best[1]} Hz"] = tried[best]
    rows["`humor clean`"] = figures([clean(take) for take in inputs], truths)
    return [[CASES[case], name, *row.values()] for name, row in rows.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", choices=("validation", "test"), default="test")
    parser.add_argument("--count", type=int, help="of five-second windows; all by default")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    truths = windows(arguments.data, arguments.split, arguments.count, 5)
    rows = [row for case in arguments.cases for row in run(case, truths)]
    print_table([f"{len(truths)} windows", "", "joints", "in the worst window", "slide"], rows, 2)


if __name__ == "__main__":
    main()
