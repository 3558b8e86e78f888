"""How many generated motions are plausible, and how much they move and differ.

python benchmarks/generation.py DATA [--count 100] [--extended 6] [--seconds 10]

A motion passes if in every frame its trunk is within 75 degrees of upright, no joint is 3 cm under
the floor, and some joint is within 40 cm of it. Windows of the validation split stand beside them.
The second table extends the liveliest of its 2-second windows, and sets the last two seconds of the
new motion against the two that were given.
"""

import argparse
from pathlib import Path

import numpy as np
from humor_backend.body.skeleton import BODY_JOINTS, JOINT
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import length, unit
from humor_backend.generate.job import extend, generate
from humor_backend.take import Take
from scipy.spatial.distance import pdist
from tables import print_table
from windows import windows

EXTENDED_SECONDS = 6


def plausible(take: Take) -> bool:
    trunk = unit(take.joints[:, JOINT["neck"]] - take.root)
    lowest = take.joints[..., 2].min(1)
    upright = trunk[:, 2].min() > np.cos(np.radians(75))
    return bool(upright and lowest.min() > -0.03 and lowest.max() < 0.4)


def local_joints(take: Take) -> np.ndarray:
    """Each frame's joints in its own pelvis's frame."""
    return (take.joints[:, :BODY_JOINTS] - take.root[:, None]) @ take.rotations[:, 0]


def speeds(take: Take) -> tuple[float, float]:
    """Of the joints about the pelvis, and of the pelvis over the floor."""
    joints, root = np.diff(local_joints(take), axis=0), np.diff(take.root[:, :2], axis=0)
    return RATE * length(joints).mean(), RATE * length(root).mean()


def carried_on(name: str, takes: list[Take]) -> list[str]:
    longer = [extend(take, EXTENDED_SECONDS, seed) for seed, take in enumerate(takes)]
    ends = [take.select(slice(-2 * RATE, None)) for take in longer]
    given, made = (np.mean([speeds(take) for take in part], 0) for part in (takes, ends))
    cells = (f"{after:.2f} of {before:.2f} m/s" for before, after in zip(given, made, strict=True))
    return [name, f"{sum(map(plausible, longer))} of {len(takes)}", *cells]


def liveliest(takes: list[Take], count: int) -> dict[str, list[Take]]:
    takes = sorted(filter(plausible, takes), key=lambda take: -speeds(take)[0])
    return {
        "runs": [take for take in takes if speeds(take)[1] > 1.6][:count],
        "dances and gestures": [take for take in takes if speeds(take)[1] < 0.5][:count],
    }


def describe(name: str, takes: list[Take]) -> list[str]:
    poses = np.stack([local_joints(take) for take in takes])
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
    parser.add_argument("--extended", type=int, default=6, help="windows of each kind")
    arguments = parser.parse_args()
    generated = [generate(arguments.seconds, seed) for seed in range(arguments.count)]
    captured = windows(arguments.data, "validation", None, arguments.seconds)
    titles = ["", "pass", "path in m, quartiles", "joints' speed about the pelvis"]
    titles += ["distance between last poses", "a foot planted"]
    print_table(titles, [describe("generated", generated), describe("captured", captured)])
    kinds = liveliest(windows(arguments.data, "validation", None, 2), arguments.extended)
    titles = [f"extended by {EXTENDED_SECONDS} s", "pass", "joints' speed", "pelvis's speed"]
    print_table(titles, [carried_on(name, takes) for name, takes in kinds.items() if takes])


if __name__ == "__main__":
    main()
