"""One clip, saved in every way that people save clips, against the run on the clip itself.

python benchmarks/video_kinds.py DATA [NAME...] [--folder KEEP_THE_FILES_HERE]

Needs the ffmpeg command. `joints` is the mean distance of the 22 body joints from the plain run's,
in mm, as they lie in the two takes; the goal is 15 from 24 frames a second up. `aligned` is the
same after one rotation about Z and one translation. `lag` is the delay that fits best, and `ends`
the larger difference between the first or last times; the goal is one frame.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from humor_backend.body.skeleton import BODY_JOINTS
from humor_backend.core.options import Options
from humor_backend.core.resampling import resample
from humor_backend.formats.video.decode import probe
from humor_backend.reconstruct.job import reconstruct
from humor_backend.take import Take
from tables import print_table

X264 = "-c:v libx264 -preset superfast -crf 18"
X265 = "-c:v libx265 -preset ultrafast -crf 18 -x265-params log-level=none:pools=none"
HLG = "-color_primaries bt2020 -color_trc arib-std-b67 -colorspace bt2020nc"
UNEVEN = "select='lt(mod(n*n,7),3)+not(mod(n,3))' -fps_mode vfr"
# A file's name, and ffmpeg's arguments.
BLURRED_BARS = "split[a][b];[a]scale=2276:-2,crop=iw:1280,boxblur=30[c];[c][b]overlay=(W-w)/2:0"
ENCODINGS = {
    "h264.mp4": X264,
    "h264.mkv": X264,
    "h264.avi": X264,
    "mjpeg.avi": "-c:v mjpeg -q:v 3",
    "vp9.webm": "-c:v libvpx-vp9 -deadline realtime -cpu-used 8 -crf 20 -b:v 0",
    "hevc.mov": f"{X265} -tag:v hvc1",
    "hevc_10_bit_hlg.mp4": f"{X265} -vf scale=out_color_matrix=bt2020 -pix_fmt yuv420p10le {HLG}",
    "animated.gif": "-vf fps=25,split[a][b];[a]palettegen[p];[b][p]paletteuse",
    "png/%d.png": "-compression_level 1 -fps_mode passthrough",
    "jpeg/frame_%04d.jpg": "-q:v 3 -fps_mode passthrough",
    "turned_90.mp4": f"-vf transpose=clock {X264}",
    "turned_180.mp4": f"-vf hflip,vflip {X264}",
    "turned_270.mov": f"-vf transpose=cclock {X264}",
    "unflagged_90.mp4": f"-vf transpose=clock {X264}",
    "unflagged_180.mp4": f"-vf hflip,vflip {X264}",
    "unflagged_270.mp4": f"-vf transpose=cclock {X264}",
    "pillarboxed.mp4": f"-vf pad=2276:ih:(ow-iw)/2:0 {X264}",
    "letterboxed.mp4": f"-vf pad=iw:1920:0:(oh-ih)/2 {X264}",
    "blurred_bars.mp4": f"-vf {BLURRED_BARS} {X264}",
    "variable_rate.mp4": f"-vf {UNEVEN} {X264}",
    **{f"{rate}_fps.mp4": f"-vf fps={rate} {X264}" for rate in (10, 24, 25, 30, 50, 120, 240)},
    "wide_pixels.mp4": f"-vf scale=iw*3/4:ih,setsar=4/3 {X264}",
    "4k.mp4": f"-vf scale=2160:3840 {X264.replace('superfast', 'ultrafast')}",
    "odd_size.mp4": f"-vf scale=607:1079,setsar=1 -pix_fmt yuv444p {X264}",
    "audio_first.mp4": f"-f lavfi -i sine=d=2 -map 1:a -map 0:v {X264}",
    'it\'s "a" прогулка 散步.mp4': X264,
}


def encode(source: Path, path: Path, arguments: str) -> None:
    path.parent.mkdir(exist_ok=True)
    ffmpeg = ["ffmpeg", "-v", "error", "-y", "-threads", "1", "-i"]
    subprocess.run([*ffmpeg, source, *arguments.split(), "-threads", "1", path], check=True)
    if path.stem.startswith("turned_"):
        stored = path.rename(path.with_stem("stored"))
        flag = f"rotate={path.stem.removeprefix('turned_')}"
        subprocess.run([*ffmpeg, stored, "-c", "copy", "-metadata:s:v", flag, path], check=True)
        if not probe(path).rotation:  # newer versions of ffmpeg take the flag in another way
            rotation = ["-display_rotation", path.stem.removeprefix("turned_"), "-i"]
            subprocess.run([*ffmpeg[:-1], *rotation, stored, "-c", "copy", path], check=True)


def compare(plain: Take, take: Take) -> tuple[float, float, float, float]:
    times = plain.times[(plain.times >= take.times[0]) & (plain.times <= take.times[-1])]
    fixed = resample(plain.times, plain.joints[:, :BODY_JOINTS], times)

    def joints(lag: float) -> np.ndarray:
        return resample(take.times, take.joints[:, :BODY_JOINTS], times + lag)

    def aligned_error(moving: np.ndarray) -> float:
        a, b = (points - points.mean((0, 1)) for points in (moving, fixed))
        flat_a, flat_b = (points[..., 0] + 1j * points[..., 1] for points in (a, b))
        rotation = np.exp(1j * np.angle((flat_b * flat_a.conj()).sum()))
        return float(np.hypot(np.abs(flat_a * rotation - flat_b), a[..., 2] - b[..., 2]).mean())

    lag = min(np.arange(-50, 51) * 0.002, key=lambda lag: aligned_error(joints(lag)))
    ends = np.abs(take.times[[0, -1]] - plain.times[[0, -1]]).max()
    return np.linalg.norm(joints(0) - fixed, axis=-1).mean(), aligned_error(joints(0)), lag, ends


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=list(ENCODINGS))
    parser.add_argument("--folder", type=Path)
    arguments = parser.parse_args()
    source = arguments.data / "video/lab_walk/video.mp4"
    plain, rate = reconstruct(source, Options()), probe(source).rate
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            path = (arguments.folder or Path(scratch)) / name
            chosen = path.parent if "%" in name else path
            if not chosen.exists():
                encode(source, path, ENCODINGS[name])
            take = reconstruct(chosen, Options(fps=rate if "%" in name else None))
            rows.append([f"`{name}`", *(1000 * float(value) for value in compare(plain, take))])
    print_table(["file", "joints, mm", "aligned, mm", "lag, ms", "ends, ms"], rows)


if __name__ == "__main__":
    main()
