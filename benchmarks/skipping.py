"""The default job with slow frames interpolated, and with every frame detected.

python benchmarks/skipping.py DATA [--quality best|fast] [--renders NUMBER...] [--lab NAME...]

The rule was chosen on the renders of validation subjects; the lab clips only check it. The scores
are those of tools/score.py, which lies beside DATA.
"""

import argparse
import runpy
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from action_renders import rendered
from humor_backend.core.options import QUALITIES, Options
from humor_backend.formats.npz import take_to_arrays
from humor_backend.perception import blazepose
from humor_backend.perception.detectors import detector_for
from humor_backend.reconstruct.job import reconstruct
from real_videos import LAB
from tables import print_table

RENDERS = 15
SCORES = ("pose_mm", "world_mm", "accel", "slide_mm")


def figures(
    video: Path, truth: dict[str, Any], quality: str, score: Any, step: float
) -> list[float]:
    with (
        patch.object(detector_for(quality)[0], "slow_step", step),
        patch.object(blazepose, "infer", Counting(blazepose.infer)) as infer,
    ):
        take = reconstruct(video, Options(quality=quality, use_cache=False))
    scores = score(truth, take_to_arrays(take))
    return [len(infer.calls) / len(take.times), *(scores[name] for name in SCORES)]


class Counting:
    """Unlike a mock, it does not keep every picture."""

    def __init__(self, function: Any) -> None:
        self.function, self.calls = function, []

    def __call__(self, name: str, *arguments: Any) -> Any:
        self.calls.append(name)
        return self.function(name, *arguments)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--quality", choices=QUALITIES, default="best")
    parser.add_argument("--renders", nargs="*", type=int, default=range(RENDERS))
    parser.add_argument("--lab", nargs="*", choices=LAB, default=LAB)
    given = parser.parse_args()
    score = runpy.run_path(str(given.data.parent / "tools/score.py"))["score"]
    renders = rendered(given.data, "validation", RENDERS)
    labs = [given.data / "video" / name for name in given.lab]
    groups = {
        "renders": [(renders[at][0], take_to_arrays(renders[at][1])) for at in given.renders],
        "lab": [(video, dict(np.load(video.with_name("truth.npz")))) for video in labs],
    }
    scored = partial(figures, quality=given.quality, score=score)
    rows = [
        [name, label, *np.mean([scored(*clip, step=step) for clip in clips], 0)]
        for name, clips in groups.items()
        for label, step in (
            ("all", 0.0),
            ("fewer if slow", detector_for(given.quality)[0].slow_step),
        )
        if clips
    ]
    print_table(["clips", "frames detected", "inferences a frame", *SCORES], rows, 2)


if __name__ == "__main__":
    main()
