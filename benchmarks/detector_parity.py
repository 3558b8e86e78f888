"""Our decoding, crops and landmarks against the mediapipe package's own, on the same frames.

python benchmarks/detector_parity.py --mediapipe PYTHON VIDEO... [--frames N]

PYTHON is the interpreter of another environment, which holds mediapipe 0.10.21: that package needs
an older numpy than ours. It decodes the video itself, with OpenCV, and tracks without smoothing.
A body's height is the longest distance between its keypoints; the goal is a median within 1% of it.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

MIN_VISIBILITY = 0.5


def mediapipe_landmarks(video: str, times: list[float]) -> list[Any]:
    """For each time, 33 rows of x and y in pixels and visibility; zeros where nobody is found."""
    import cv2
    from mediapipe.python.solutions.pose import Pose  # pyright: ignore[reportMissingImports]

    capture, found = cv2.VideoCapture(video), []
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
    with Pose(model_complexity=1, smooth_landmarks=False) as pose:
        while len(found) < len(times) and capture.grab():
            if capture.get(cv2.CAP_PROP_POS_MSEC) / 1000 < times[len(found)] - 0.002:
                continue
            image = cv2.cvtColor(capture.retrieve()[1], cv2.COLOR_BGR2RGB)
            height, width = image.shape[:2]
            person = pose.process(image).pose_landmarks
            rows = person and [[p.x * width, p.y * height, p.visibility] for p in person.landmark]
            found.append(rows or [[0, 0, 0]] * 33)
    return found


def distances(video: Path, frames: int, python: str) -> np.ndarray:
    """Between the keypoints that both sides see, in percent of the body's height."""
    from humor_backend.formats.video.decode import probe
    from humor_backend.perception.blazepose import LANDMARK_OF_KEYPOINT
    from humor_backend.perception.observe import observe_video

    end = frames / min(probe(video).rate, 30)
    ours = observe_video(video, end=end, use_cache=False)
    assert ours.keypoints
    request = json.dumps([str(video), ours.times.tolist()])
    reply = subprocess.run([python, __file__], input=request, capture_output=True, text=True)
    if reply.returncode:
        sys.exit(reply.stderr)
    theirs = np.array(json.loads(reply.stdout))[:, LANDMARK_OF_KEYPOINT]
    pixels, confidence = ours.keypoints.pixels, ours.keypoints.confidence
    seen = (theirs[..., 2] > MIN_VISIBILITY) & (confidence > MIN_VISIBILITY)
    spans = np.linalg.norm(theirs[:, :, None, :2] - theirs[:, None, :, :2], axis=-1)
    errors = np.linalg.norm(pixels - theirs[..., :2], axis=-1)
    print(f"{video}: {seen.any(1).sum()} of {len(seen)} frames compared", file=sys.stderr)
    return (100 * errors / spans.max((1, 2)).clip(1)[:, None])[seen]


def summary(percent: np.ndarray) -> str:
    median, high = np.percentile(percent, [50, 95])
    return f"a median {median:.2f}% of the body's height apart (95th percentile {high:.1f}%)"


def main() -> None:
    if len(sys.argv) == 1 and not sys.stdin.isatty():  # the other environment's side
        json.dump(mediapipe_landmarks(*json.load(sys.stdin)), sys.stdout)
        return
    parser = argparse.ArgumentParser()
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--mediapipe", required=True, metavar="PYTHON")
    parser.add_argument("--frames", type=int, default=60)
    arguments, results = parser.parse_args(), []
    for video in arguments.videos:
        results.append(distances(video, arguments.frames, arguments.mediapipe))
        print(" ", summary(results[-1]), file=sys.stderr)
    print(f"The keypoints lie {summary(np.concatenate(results))}.")


if __name__ == "__main__":
    main()
