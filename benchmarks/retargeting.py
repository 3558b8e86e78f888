"""The mocap test split on eight bodies, by each method of retargeting, and the refit's speed.

python benchmarks/retargeting.py DATA [--split test] [--jobs 1] [--every 1]

Metrics are means over all frames; docs/quality.md defines them. Limbs is the mean angle between the
source's upper arms, forearms, thighs and shins and the result's. Flight is the fraction of the
source's frames in flight, 3 cm up or more, in which the result is at least 1 cm up.
"""

import argparse
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import torch
from humor_backend.body.shape import Shape, rest_vertices
from humor_backend.body.skeleton import JOINT, PARENTS, SIDES
from humor_backend.core.rotations import angle_between
from humor_backend.motion.balance import balance_of
from humor_backend.motion.metrics import METRICS, measure
from humor_backend.retarget.job import retarget
from humor_backend.take import Take
from humor_backend.training.mocap import load_clips
from tables import print_table

SHAPES = {
    "child": Shape(1.2, age=0.3),
    "teenager": Shape(1.5, gender=1, age=0.5, weight=0.3),
    "old": Shape(1.58, gender=1, age=1, muscle=0.2, proportions=0.9),
    "heavy woman": Shape(1.62, gender=1, weight=1, muscle=0.1),
    "heavy man": Shape(1.75, gender=0, age=0.85, weight=1, muscle=0.3),
    "muscular": Shape(1.83, gender=0, weight=0.7, muscle=1, proportions=0),
    "thin": Shape(1.92, gender=0.3, weight=0, muscle=0.2),
    "heavy and tall": Shape(2.0, gender=0, weight=1, muscle=0.4),
}
VARIANTS = {
    "copy": {"method": "copy"},
    "network": {"polish": False},
    "polish": {"network": False},
    "both": {},
}
_ENDS = [JOINT[f"{s}_{part}"] for s in SIDES for part in ("elbow", "wrist", "knee", "ankle")]


def limb_degrees(source: Take, take: Take) -> float:
    starts = [PARENTS[end] for end in _ENDS]
    limbs = (t.joints[:, _ENDS] - t.joints[:, starts] for t in (source, take))
    return float(np.degrees(angle_between(*limbs)).mean())


def score(source: Take) -> dict[str, list[float]]:
    torch.set_num_threads(1)
    rows = defaultdict(list)
    rows["source"].append([*astuple(measure(source)), 0])
    balance = balance_of(source)
    flying = ~balance.grounded & (balance.lowest > 0.03)
    for name, shape in SHAPES.items():
        for variant, options in VARIANTS.items():
            take = retarget(source, shape, **options)  # pyright: ignore[reportArgumentType]
            row = [*astuple(measure(take)), limb_degrees(source, take)]
            rows[variant].append(row)
            if name.startswith("heavy"):
                rows[f"{variant}, heavy"].append(row)
            if variant == "both":
                rows[f"both, {name}"].append(row)
                top = float(rest_vertices(shape, take.rest_joints)[:, 2].max())
                kept = (balance_of(take).lowest[flying] > 0.01).sum() if flying.any() else 0
                rows["checks"].append([abs(top - shape.height), kept, flying.sum()])
    for name, gain in (("unchanged", 0), ("1 mm taller", 0.001)):
        take = retarget(source, replace(source.shape, height=source.shape.height + gain))
        rows[name].append([*astuple(measure(take)), limb_degrees(source, take)])
    return {name: np.mean(values, 0).tolist() for name, values in rows.items()}


def speed(takes: list[Take]) -> None:
    torch.set_num_threads(1)
    long = next((take for take in takes if len(take.times) >= 300), takes[0]).select(slice(300))
    playing = np.ptp(long.times)
    retarget(long, SHAPES["child"])  # loads the weights, as a warm worker has
    began = time.process_time()
    for shape in SHAPES.values():
        retarget(long, shape)
    ratio = playing * len(SHAPES) / (time.process_time() - began)
    print(f"A {playing:.0f}-second take is refitted {ratio:.1f} times as fast as it plays.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", default="test", choices=("validation", "test"))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="take only every such clip")
    arguments = parser.parse_args()
    takes = [clip.take for clip in load_clips(arguments.data, arguments.split)][:: arguments.every]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        scores = list(pool.map(score, takes))
    frames = [len(take.times) for take in takes]
    titles = ["", *(f"{label.lower()}, {unit}" for label, unit in METRICS.values()), "limbs, °"]
    names = [
        "source",
        *VARIANTS,
        "copy, heavy",
        "both, heavy",
        "both, child",
        "unchanged",
        "1 mm taller",
    ]
    print_table(
        titles,
        ([name, *np.average([clip[name] for clip in scores], 0, frames)] for name in names),
        2,
    )
    heights, kept, flying = np.array([clip["checks"] for clip in scores]).T
    print(f"{len(takes)} clips, {sum(frames)} frames.")
    print(f"The height is off by {100 * heights.max():.2f} cm in the worst clip.")
    print(f"{kept.sum() / max(flying.sum(), 1):.0%} of the frames in flight stay in flight.")
    speed(takes)


if __name__ == "__main__":
    main()
