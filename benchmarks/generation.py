"""How many generated motions are plausible, and how much they move and differ.

python benchmarks/generation.py DATA [--count 100] [--seconds 10]

A motion passes if in every frame its trunk is within 75 degrees of upright, no joint is 3 cm under
the floor, and some joint is within 40 cm of it. Windows of the validation split stand beside them.
"""

import argparse
from pathlib import Path

import numpy as np
from humor_backend.body.skeleton import BODY_JOINTS, JOINT
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import unit
from humor_backend.generate.job import generate
from humor_backend.take import Take
from scipy.spatial.distance import pdist
from tables import print_table
from windows import windows


def plausible(take: Take) -> bool:
    trunk = unit(take.joints[:, JOINT["neck"]] - take.root)
    lowest = take.joints[..., 2].min(1)
    upright = trunk[:, 2].min() > np.cos(np.radians(75))
    return bool(upright and lowest.min() > -0.03 and lowest.max() < 0.4)


def describe(name: str, takes: list[Take]) -> list[str]:
    # Each frame's joints in its own pelvis's frame.
    poses = np.stack(
        [(t.joints[:, :BODY_JOINTS] - t.root[:, None]) @ t.rotations[:, 0] for t in takes]
    )
    distances = [np.linalg.norm(np.diff(t.root[::10, :2], axis=0), axis=1).sum() for t in takes]
    apart = np.mean([pdist(poses[:, -1, joint]) for joint in range(BODY_JOINTS)])
    speed = RATE * np.linalg.norm(np.diff(poses, axis=1), axis=-1).mean()
    planted = np.mean([take.contacts[:, :4].max(1) > 0.5 for take in takes])
    return [
        name,
        f"{sum(map(plausible, takes))} of {len(takes)}",
        ", ".join(f"{distance:.1f}" for distance in np.quantile(distances, [0.25, 0.5, 0.75])),
        f"{speed:.2f} m/s",
        f"{100 * apart:.0f} cm",
        f"{planted:.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    generated = [generate(arguments.seconds, seed) for seed in range(arguments.count)]
    captured = windows(arguments.data, "validation", None, arguments.seconds)
    titles = ["", "pass", "path in m, quartiles", "joints' speed about the pelvis"]
    titles += ["distance between last poses", "a foot planted"]
    print_table(titles, [describe("generated", generated), describe("captured", captured)])


if __name__ == "__main__":
    main()
