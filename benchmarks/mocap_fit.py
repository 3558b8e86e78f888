"""How far our fitted skeleton lies from the captured one, for each family of skeleton.

python benchmarks/mocap_fit.py DATA [--clips N]

Takes N training clips of each family at even steps through the index. Each is calibrated alone, as
a user's single file is, and fitted where it stands, before it is put on the floor. An error is the
distance from our joint to the source's joint of the same role, with no alignment.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from humor_backend.body.skeleton import JOINT, SIDES
from humor_backend.formats.bvh import read_bvh
from humor_backend.rigging.calibration import calibrate
from humor_backend.rigging.from_skeleton import fit_pose
from humor_backend.rigging.source_motion import source_motion
from humor_backend.training.mocap import list_clips
from jaxtyping import Float
from tables import print_table

PARTS = ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")


def errors_mm(path: Path) -> Float[np.ndarray, "T side part"]:
    source = source_motion(read_bvh(path))
    joints = fit_pose(source, calibrate([source])).joints
    names = [f"{side}_{part}" for side in SIDES for part in PARTS]
    errors = np.stack([joints[:, JOINT[name]] - source.positions[name] for name in names], 1)
    return 1000 * np.linalg.norm(errors, axis=-1).reshape(-1, len(SIDES), len(PARTS))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path)
    parser.add_argument("--clips", type=int, default=25)
    arguments = parser.parse_args()
    families = defaultdict(list)
    for entry in list_clips(arguments.data, "train"):
        families[entry.family].append(entry.path)
    rows = []
    for family, paths in sorted(families.items()):
        chosen = (
            np.linspace(0, len(paths) - 1, min(arguments.clips, len(paths))).round().astype(int)
        )
        errors = np.concatenate([errors_mm(paths[number]) for number in chosen])
        metrics = (*errors.mean((0, 1)), errors.mean(), np.percentile(errors, 95))
        rows.append([family, len(chosen), *metrics])
    print_table(["family", "clips", *PARTS, "mean", "95th percentile"], rows)


if __name__ == "__main__":
    main()
