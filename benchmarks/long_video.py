"""Whether a long video fits in memory, and takes time in proportion to its length.

python benchmarks/long_video.py [--minutes 10] [--rate 30] [--method humor]

The video is samples/walk.mp4, played forwards and backwards, so that somebody is always in view.
The whole command runs on it, and on a tenth of it, without the cache. Times are processor seconds;
the ratio leaves out those of a run on its first second. The goals are 10 times the time, and 2 GB.
Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import av
from humor_backend.core.options import METHODS, Options
from humor_backend.core.resampling import RATE
from humor_backend.formats.npz import read_take
from humor_backend.formats.video.decode import read_frames
from humor_backend.formats.video.encode import write_video
from tables import print_table

SAMPLE = Path(__file__).parents[1] / "samples/walk.mp4"
COMMAND = "import sys; from humor_backend.cli import main; sys.exit(main())"


def write_long_video(path: Path, seconds: float, rate: int) -> None:
    """One round is encoded, and its packets are repeated."""
    pictures = [frame.picture.upright() for frame in read_frames(SAMPLE)][:: RATE // rate]
    pictures += pictures[-2:0:-1]
    once, period = path.with_stem("once"), len(pictures) / rate
    write_video(((number / rate, p) for number, p in enumerate(pictures)), rate, once)
    with av.open(once) as template, av.open(path, "w") as output:
        stream = output.add_stream_from_template(template.streams.video[0])
        for repeat in range(int(seconds / period) + 1):
            with av.open(once) as source:
                for packet in source.demux():
                    if packet.dts is not None and packet.pts is not None:
                        shift = round(repeat * period / packet.time_base)
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream = stream
                        output.mux(packet)


def run(video: Path, seconds: float, method: str) -> tuple[float, float]:
    """Processor seconds, and the peak in GB."""
    output = video.with_suffix(".npz")
    options = ["-o", output, "--end", str(seconds), "--method", method, "--no-cache"]
    command = [sys.executable, "-c", COMMAND, "reconstruct", video, *options]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    if status or read_take(output).times[-1] < seconds - 1:
        sys.exit("The run failed, or its take is too short.")
    unit = 1e-9 if sys.platform == "darwin" else 1024e-9
    return used.ru_utime + used.ru_stime, used.ru_maxrss * unit


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=int, choices=(5, 10, 15, 30), default=30)
    parser.add_argument("--method", choices=METHODS, default=Options.method)
    given = parser.parse_args()
    seconds = 60 * given.minutes
    with tempfile.TemporaryDirectory() as folder:
        write_long_video(video := Path(folder) / "long.mp4", seconds, given.rate)
        lengths = (1, seconds / 10, seconds)
        runs = [run(video, length, given.method) for length in lengths]
    rows = ([f"{n:.0f}", f"{spent:.0f}", gb] for n, (spent, gb) in zip(lengths, runs, strict=True))
    print_table(["seconds of video", "processor seconds", "peak, GB"], rows, 2)
    (start, _), (short, _), (long, _) = runs
    ratio = (long - start) / (short - start)
    print(f"Ten times the length takes {ratio:.1f} times as long.")


if __name__ == "__main__":
    main()
