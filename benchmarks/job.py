"""A whole job in a warm worker, against the detector's bare inference on one core.

python benchmarks/job.py VIDEO... [--methods humor motionet] [--qualities best fast] [--end SECONDS]
                                  [--busy] [--mediapipe PYTHON] [--short] [--repeats N]

The job runs from the request to the written take, without the cache, on the CPU. Bare inference is
one run of the quality's landmark network for each frame that the job analyses, timed before and
after the job since a machine's speed drifts. The job itself runs that network trimmed of its mask,
so a second ratio is to the trimmed one. Each stage's time goes to stderr. Of a job's repeats,
the one with the median ratio is shown. "Busy" is the share of the cores' time that it used.

--busy runs the first video's last job again beside three busy processes, on the same cores.
PYTHON has the mediapipe package (see detector_parity.py). It is timed warm, with its full network,
from the video to the keypoints: of the frames that we analyse, and of all frames.
--short keeps to the `humor` method, and times fewer inferences. Needs Linux.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from humor_backend.core.options import METHODS, QUALITIES
from humor_backend.core.threads import usable_cores
from humor_backend.environment.detector_files import read_detector_model
from humor_backend.formats.video.decode import probe, read_frames
from humor_backend.perception.blazepose import LANDMARKER_OUTPUTS
from humor_backend.perception.detectors import detector_for
from humor_backend.perception.networks import trimmed
from humor_backend.worker.messages import Advanced, Finished, Start, decode, encode
from tables import print_table

WARM_UP_VIDEO = Path(__file__).parents[1] / "samples/walk.mp4"
TIMED_INFERENCES, BUSY_PROCESSES = 30, 3
TIMED_MEDIAPIPE = """
import json, sys, time
from detector_parity import mediapipe_landmarks
video, *choices = json.load(sys.stdin)
def seconds(times):
    began = time.perf_counter()
    mediapipe_landmarks(video, times)
    return time.perf_counter() - began
start_up = [seconds([0]) for _ in range(2)][1]
print(json.dumps([seconds(times) - start_up for times in choices]))
"""


class Timing(NamedTuple):
    seconds: float
    processor: float


def inference_seconds(model: bytes, count: int = TIMED_INFERENCES) -> float:
    network = Interpreter(model_content=model, num_threads=1)
    network.allocate_tensors()
    entry = network.get_input_details()[0]
    network.set_tensor(entry["index"], np.random.default_rng(0).random(entry["shape"], np.float32))
    moments = [time.perf_counter()]
    for _ in range(count):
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


def processor_seconds(process: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run_job(worker: subprocess.Popen[bytes], **arguments: Any) -> Timing:
    assert worker.stdin and worker.stdout
    stages, stage, since = Counter(), "Starting", time.perf_counter()
    used = processor_seconds(worker)
    worker.stdin.write(encode(Start(1, "reconstruct", arguments)))
    worker.stdin.flush()
    for message in filter(None, map(decode, worker.stdout)):
        now = time.perf_counter()
        stages.update({stage: now - since})
        if isinstance(message, Finished):
            print(*(f"{name} {took:.2f} s;" for name, took in stages.items()), file=sys.stderr)
            return Timing(stages.total(), processor_seconds(worker) - used)
        if not isinstance(message, Advanced):
            sys.exit(f"The job failed: {message}")
        stage, since = message.stage, now
    sys.exit("The worker died.")


def timed_job(
    worker: subprocess.Popen[bytes],
    arguments: dict[str, Any],
    models: tuple[bytes, bytes],
    frames: int,
    count: int,
) -> tuple[Timing, list[float]]:
    """Also its ratios to each model's inference on so many frames."""
    before = np.array([inference_seconds(model, count) for model in models])
    took = run_job(worker, **arguments)
    bare = frames * (before + [inference_seconds(model, count) for model in models]) / 2
    return took, (took.seconds / bare).tolist()


@contextmanager
def busy_processes() -> Iterator[None]:
    """Each ends by itself with this process."""
    loop = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(100000))"
    with ExitStack() as stack:
        for _ in range(BUSY_PROCESSES):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", loop]))
            stack.callback(process.kill)
        yield


def mediapipe_seconds(python: str, video: Path, times: list[float]) -> tuple[float, float]:
    """For these frames, and for every frame up to the last of them."""
    every = [0.0] * (round(times[-1] * probe(video).rate) + 1)
    choices = [times, every] if len(every) > 1.1 * len(times) else [times]
    reply = subprocess.run(
        [python, "-c", TIMED_MEDIAPIPE],
        input=json.dumps([str(video.absolute()), *choices]),
        capture_output=True,
        text=True,
        cwd=Path(__file__).parent,
    )
    if reply.returncode:
        sys.exit(reply.stderr)
    seconds = json.loads(reply.stdout)
    return seconds[0], seconds[-1]


def measure(worker: subprocess.Popen[bytes], given: argparse.Namespace, output: str) -> None:
    networks = {quality: landmarkers(quality) for quality in given.qualities}
    shared = {"output": output, "use_cache": False, "device": "cpu"}
    jobs = [
        shared | {"quality": quality, "method": method}
        for quality, method in product(given.qualities, ["humor"] if given.short else given.methods)
    ]
    count = TIMED_INFERENCES // 3 if given.short else TIMED_INFERENCES
    for job in jobs:
        run_job(worker, source=str(WARM_UP_VIDEO), end=0.5, **job)
    rows, peers, remarks = [], [], []
    for video in given.videos:
        name = video.parent.name if video.stem == "video" else video.stem
        times = [frame.time for frame in read_frames(video, end=given.end, grey=True)]
        for job in jobs:
            arguments = job | {"source": str(video), "end": given.end}
            timed = partial(timed_job, worker, arguments, networks[job["quality"]], len(times))
            runs = sorted((timed(count) for _ in range(given.repeats)), key=lambda run: run[1][0])
            took, ratios = runs[len(runs) // 2]
            labels = [name, len(times), f"`{job['quality']}`", f"`{job['method']}`"]
            busy = f"{took.processor / took.seconds / usable_cores():.0%}"
            rows.append([*labels, took.seconds, busy, *ratios])
            if given.mediapipe and (job["quality"], job["method"]) == ("fast", "humor"):
                theirs = mediapipe_seconds(given.mediapipe, video, times)
                peers.append([name, *(took.seconds / seconds for seconds in theirs)])
            if given.busy and video is given.videos[0] and job is jobs[-1]:
                with busy_processes():
                    ratio = run_job(worker, **arguments).processor / took.processor
                remarks.append(
                    f"Beside busy processes, a job takes {ratio:.2f} times its processor time."
                )
    titles = ["seconds", "busy", "against inference", "against trimmed"]
    print_table(["video", "frames", "quality", "method", *titles], rows, 2)
    if peers:
        print_table(["`fast` against mediapipe", "on the same frames", "on all frames"], peers, 2)
    print(*remarks, f"It had {usable_cores()} cores.", sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("videos", nargs="+", type=Path)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["humor", "motionet"])
    parser.add_argument("--qualities", nargs="+", choices=QUALITIES, default=list(QUALITIES))
    parser.add_argument("--end", type=float)
    parser.add_argument("--busy", action="store_true")
    parser.add_argument("--mediapipe", metavar="PYTHON")
    parser.add_argument("--short", action="store_true")
    parser.add_argument("--repeats", type=int, default=1)
    given = parser.parse_args()
    command, pipe = [sys.executable, "-m", "humor_backend.worker"], subprocess.PIPE
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, stdin=pipe, stdout=pipe) as worker,
    ):
        measure(worker, given, f"{folder}/take.npz")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"The worker's peak is {peak / 1e6:.2f} GB.")


if __name__ == "__main__":
    main()
