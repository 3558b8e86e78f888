"""The fit's time against the detector's, and how time and memory grow with a clip's length.

python benchmarks/fit_scaling.py VIDEO [--frames 300]

The video's keypoints are played forwards and backwards to make a clip of any length. Times are
processor seconds. Needs Linux or macOS, for the peak.
"""

import argparse
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from humor_backend.core.options import Options
from humor_backend.core.resampling import RATE
from humor_backend.environment.detector_files import read_detector_model
from humor_backend.observations import Observations
from humor_backend.perception.blazepose import FULL_LANDMARKER
from humor_backend.perception.observe import observe_video
from humor_backend.reconstruct.fit import fit_observations
from job import inference_seconds


def fit_seconds(observations: Observations, frames: int) -> float:
    keypoints = observations.keypoints
    assert keypoints and keypoints.hint is not None
    index = np.pad(np.arange(len(observations.times)), (0, frames), "reflect")[:frames]
    keypoints = replace(
        keypoints,
        pixels=keypoints.pixels[index],
        confidence=keypoints.confidence[index],
        hint=keypoints.hint[index],
        palms=None,
        disagreement=None,
    )
    began = time.process_time()
    fit_observations(Observations(np.arange(frames) / RATE, keypoints), Options(device="cpu"))
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video", type=Path)
    parser.add_argument("--frames", type=int, default=300)
    arguments = parser.parse_args()
    observations, frames = observe_video(arguments.video), arguments.frames
    fit_seconds(observations, 10)
    detector = inference_seconds(read_detector_model(FULL_LANDMARKER))
    before, long, after = (fit_seconds(observations, n) for n in (frames, 10 * frames, frames))
    short = (before + after) / 2
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(f"The fit takes {short / frames / detector:.2f} times the detector's bare inference.")
    print(
        f"Ten times the frames take {long / short:.1f} times as long, with a peak of {peak:.2f} GB."
    )


if __name__ == "__main__":
    main()
