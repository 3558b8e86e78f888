"""Our methods on the videos with a ground truth, beside the peers' results that lie with them.

python benchmarks/real_videos.py DATA

The scores are those of tools/score.py, which lies beside DATA. No height or focal length is given.
"""

import argparse
import copy
import os
import runpy
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from humor_backend.core.options import Options
from humor_backend.formats.npz import take_to_arrays
from humor_backend.models.detector_errors import HeavyDetectorErrors
from humor_backend.models.store import load_network, save_network
from humor_backend.perception.sources import read_observations
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.job import reconstruct
from humor_backend.take import Take
from tables import print_table

LAB = ("lab_walk/video.mp4", "lab_squat/video.mp4")
BALANCE = ("balance/cam01.mp4", "balance/cam03.mp4")
PEERS = {
    "BlazePose's own 3D": "blazepose_raw",
    "WHAM": "wham",
    "OpenCap Monocular": "opencap_monocular",
}
DIGITS = {"pose_mm": 1, "world_mm": 1, "accel": 1, "slide_mm": 1, "floor_mm": 1, "contact": 2}
DIGITS |= {"knee_deg": 1}


def without_humor(video: Path) -> Take:
    return fit_observations(read_observations(video, Options()), Options(), learned_prior=False)


def without_bias(video: Path) -> Take:
    network = copy.deepcopy(load_network(HeavyDetectorErrors))
    for values in network.linear.parameters():
        values.zero_()
    for values in network.network[-1].parameters():
        values.unflatten(0, (-1, 6))[:, :3] = 0
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, HUMOR_WEIGHTS=folder):
        save_network(network, Path(folder))
        return reconstruct(video, Options())


VARIANTS: dict[str, Callable[[Path], Take]] = {
    "`humor`": lambda video: reconstruct(video, Options()),
    "`humor` with smoothness in HuMoR's place": without_humor,
    "`humor` without the correction of BlazePose's bias": without_bias,
    "`humor`, `--quality fast`": lambda video: reconstruct(video, Options(quality="fast")),
    "`motionet`": lambda video: reconstruct(video, Options("motionet")),
    "`meva`": lambda video: reconstruct(video, Options("meva")),
}


def means(scores: list[dict[str, float]]) -> list[str]:
    return [
        f"{np.mean([row[name] for row in scores]):.{digits}f}" if name in scores[0] else ""
        for name, digits in DIGITS.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data.resolve()
    tool = runpy.run_path(str(data.parent / "tools" / "score.py"))["score"]
    lab, balance = ([data / "video" / name for name in names] for names in (LAB, BALANCE))

    def score(video: Path, result: dict[str, np.ndarray]) -> dict[str, float]:
        return tool(dict(np.load(video.with_name("truth.npz"))), result)

    rows = []
    for name, variant in VARIANTS.items():
        scores = [score(video, take_to_arrays(variant(video))) for video in (*lab, *balance)]
        steep = (f"{row['pose_mm']:.0f} / {row['world_mm']:.0f}" for row in scores[len(lab) :])
        rows.append([name, *means(scores[: len(lab)]), *steep])
    for name, stem in PEERS.items():
        scores = [score(video, dict(np.load(video.with_name(f"{stem}.npz")))) for video in lab]
        rows.append([name, *means(scores), "", ""])
    titles = [name.split("_")[0] for name in DIGITS]
    print_table(["", *titles, "balance 1", "balance 3"], rows)


if __name__ == "__main__":
    main()
