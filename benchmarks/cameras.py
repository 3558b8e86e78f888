"""Takes through moving cameras, and what solving the camera costs.

python benchmarks/cameras.py DATA [--parts warps following cost] [--folder KEEP_THE_VIDEOS_HERE]

The lab clips are warped as if their camera had been rotated, and scored by tools/score.py beside
DATA. The camera that follows is a render of a walk of 10 m, scored by where the trajectory ends.
"""

import argparse
import runpy
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np
from carried_cameras import following, pictures, shake
from humor_backend.core.options import Options
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import Y, length, rotvec_to_matrix
from humor_backend.formats.npz import take_to_arrays
from humor_backend.formats.video.decode import read_frames
from humor_backend.formats.video.encode import write_video
from humor_backend.perception.camera.motion import find_camera_motion
from humor_backend.perception.sources import read_observations
from humor_backend.reconstruct.job import reconstruct
from humor_backend.take import Take
from tables import print_table

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from make_sample import walk

CLIPS = ("lab_walk", "lab_squat")
FOCAL = 0.75  # of the longer side: a phone's
CameraRotation = Callable[[np.ndarray], np.ndarray]


def pan(times: np.ndarray) -> np.ndarray:
    return rotvec_to_matrix(np.radians(15) * (times / times[-1] - 0.5)[:, None] * Y)


WARPS: dict[str, CameraRotation | None] = {"plain": None, "shake of 1°": shake, "pan of 15°": pan}


def warped(video: Path, rotation_at: CameraRotation) -> Iterator[tuple[float, np.ndarray]]:
    times = np.array([frame.time for frame in read_frames(video)])
    for frame, rotation in zip(read_frames(video), rotation_at(times), strict=True):
        picture, (width, height) = frame.picture.upright(), frame.picture.size
        focal = FOCAL * max(width, height)
        intrinsics = np.array(
            [[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]]
        )
        homography = intrinsics @ rotation @ np.linalg.inv(intrinsics)
        yield frame.time, cv2.warpPerspective(picture, homography, (width, height))


def camera_kind(take: Take) -> str:
    if not (take.camera and take.camera.path):
        return "static"
    positions = take.camera.path.world_from_camera[:, :3, 3]
    return "travels" if np.ptp(positions, axis=0).max() > 1e-3 else "turns"


def warps(data: Path, folder: Path) -> None:
    score, rows = runpy.run_path(str(data.parent / "tools" / "score.py"))["score"], []
    for clip in CLIPS:
        plain, truth = data / "video" / clip / "video.mp4", data / "video" / clip / "truth.npz"
        for name, rotation_at in WARPS.items():
            video = folder / f"{clip}_{name[:3]}.mp4" if rotation_at else plain
            if rotation_at and not video.exists():
                write_video(warped(plain, rotation_at), RATE, video)
            takes = [reconstruct(video, Options(camera=camera)) for camera in ("auto", "static")]
            auto, static = (score(dict(np.load(truth)), take_to_arrays(take)) for take in takes)
            metrics = auto["world_mm"], auto["slide_mm"], static["world_mm"]
            rows.append([clip, name, camera_kind(takes[0]), *metrics])
    print_table(["clip", "camera", "`auto` finds", "world", "slide", "world as `static`"], rows)


def path_in_view(take: Take) -> np.ndarray:
    """The pelvis's displacement along the floor, relative to the first camera's heading."""
    assert take.camera
    right = take.camera.at(take.times[0]).world_from_camera[:2, 0]
    displacement = (take.root[-1] - take.root[0])[:2]
    return np.array([right, [-right[1], right[0]]]) @ displacement / length(right)


def followers(_: Path, folder: Path) -> None:
    rows = []
    for name, bearing in (("from the side", 90), ("from behind", 20), ("from ahead", 150)):
        truth, video = following(walk(10.0), bearing), folder / f"following_{bearing}.mp4"
        if not video.exists():
            write_video(pictures(truth), RATE, video)
        take = reconstruct(video, Options(height=truth.shape.height))
        estimated, true = path_in_view(take), path_in_view(truth)
        error = 100 * length(estimated - true) / length(true)
        rows.append(
            [name, camera_kind(take), float(length(true)), float(length(estimated)), float(error)]
        )
    print_table(["followed", "`auto` finds", "true path, m", "path, m", "its end is off, %"], rows)


def cost(data: Path, folder: Path) -> None:
    options, rows = Options(use_cache=False), []
    videos = {"lab_squat, plain": data / "video/lab_squat/video.mp4"}
    videos |= {"lab_squat, shaken": folder / "lab_squat_sha.mp4"}
    videos |= {"followed from the side": folder / "following_90.mp4"}
    for name, video in videos.items():
        clock = [time.process_time()]
        person = read_observations(video, options)
        clock.append(time.process_time())
        find_camera_motion(video, [person], options)
        detecting, solving = np.diff([*clock, time.process_time()])
        rows.append([name, f"{solving / detecting:.0%}"])
    print_table(["video", "the camera's processor time, against the detector's"], rows)


PARTS = {"warps": warps, "following": followers, "cost": cost}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--folder", type=Path, help="`cost` alone needs the others' videos")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts:
            PARTS[part](arguments.data.resolve(), arguments.folder or Path(scratch))


if __name__ == "__main__":
    main()
