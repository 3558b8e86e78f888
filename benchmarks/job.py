"""A whole job in a warm worker, against the detector's bare inference on one core.

python benchmarks/job.py VIDEO... [--methods humor motionet] [--qualities best fast] [--end SECONDS]

The job runs from the request to the written take, without the cache. Bare inference is one run of
the quality's landmark network for each frame that the job analyses, timed before and after the job
since a machine's speed drifts. The job itself runs that network trimmed of its mask, so a second
ratio is to the trimmed one. Each stage's time goes to stderr. Needs Linux or macOS, for the peak.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from humor_backend.core.options import METHODS, QUALITIES
from humor_backend.environment.detector_files import read_detector_model
from humor_backend.formats.video.decode import read_frames
from humor_backend.perception.blazepose import LANDMARKER_OUTPUTS
from humor_backend.perception.detectors import detector_for
from humor_backend.perception.networks import trimmed
from humor_backend.worker.messages import Advanced, Finished, Start, decode, encode
from tables import print_table

WARM_UP_VIDEO = Path(__file__).parents[1] / "samples/walk.mp4"
TIMED_INFERENCES = 30


def inference_seconds(model: bytes) -> float:
    network = Interpreter(model_content=model, num_threads=1)
    network.allocate_tensors()
    entry = network.get_input_details()[0]
    network.set_tensor(entry["index"], np.random.default_rng(0).random(entry["shape"], np.float32))
    moments = [time.perf_counter()]
    for _ in range(TIMED_INFERENCES):
        network.invoke()
        moments.append(time.perf_counter())
    return float(np.median(np.diff(moments)))


def landmarkers(quality: str) -> tuple[bytes, bytes]:
    """Google's network, and ours without its mask."""
    detector, notes = detector_for(quality)
    if notes:
        sys.exit(notes[0])
    name = detector.model_files[-1]
    return read_detector_model(name), trimmed(name, LANDMARKER_OUTPUTS)


def run_job(worker: subprocess.Popen[bytes], **arguments: Any) -> dict[str, float]:
    """The seconds spent in each stage."""
    assert worker.stdin and worker.stdout
    stages, stage, since = Counter(), "Starting", time.perf_counter()
    worker.stdin.write(encode(Start(1, "reconstruct", arguments)))
    worker.stdin.flush()
    for message in filter(None, map(decode, worker.stdout)):
        now = time.perf_counter()
        stages.update({stage: now - since})
        if isinstance(message, Finished):
            return dict(stages)
        if not isinstance(message, Advanced):
            sys.exit(f"The job failed: {message}")
        stage, since = message.stage, now
    sys.exit("The worker died.")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["humor", "motionet"])
    parser.add_argument("--qualities", nargs="+", choices=QUALITIES, default=list(QUALITIES))
    parser.add_argument("--end", type=float)
    given = parser.parse_args()
    networks = {quality: landmarkers(quality) for quality in given.qualities}
    command, pipe = [sys.executable, "-m", "humor_backend.worker"], subprocess.PIPE
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe) as worker,
    ):
        shared = {"output": f"{folder}/take.npz", "use_cache": False}
        for quality, method in product(given.qualities, given.methods):
            chosen = shared | {"quality": quality, "method": method}
            run_job(worker, source=str(WARM_UP_VIDEO), end=1.0, **chosen)
        for video, quality, method in product(given.videos, given.qualities, given.methods):
            chosen, models = shared | {"quality": quality, "method": method}, networks[quality]
            frames = sum(1 for _ in read_frames(video, end=given.end))
            before = np.array([inference_seconds(model) for model in models])
            stages = run_job(worker, source=str(video), end=given.end, **chosen)
            bare, without_mask = (
                frames * (before + [inference_seconds(model) for model in models]) / 2
            )
            print(*(f"{stage} {time:.2f} s;" for stage, time in stages.items()), file=sys.stderr)
            whole = sum(stages.values())
            rows.append(
                [frames, f"`{quality}`", f"`{method}`", whole, whole / bare, whole / without_mask]
            )
    print_table(
        ["frames", "quality", "method", "seconds", "against inference", "against trimmed"], rows, 2
    )
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"The worker's peak is {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB.")


if __name__ == "__main__":
    main()
