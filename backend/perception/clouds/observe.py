"""A folder of scans, one file a frame: PLY point clouds, or 16-bit depth PNGs."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ...core.errors import HumorError, naming
from ...core.options import Options
from ...core.progress import Progress, silent
from ...core.resampling import RATE
from ...formats.depth import depth_size, read_depth
from ...formats.keypoints.reading import read_clip
from ...formats.keypoints.series import NoClip, open_clip
from ...formats.ply import read_ply
from ...formats.scan_files import folder_intrinsics, frame_numbers, is_ply, scan_series, scans_in
from ...formats.span import frames_in_range
from ...observations import Keypoints, Observations
from .segmentation import coarse, estimate_room

Reader = Callable[[Path], Float[np.ndarray, "N 3"]]

MAX_FRAMES = 20_000
ROOM_SAMPLES = 16
# Each unit holds for clouds up to this many of it across.
_UNITS = (("metres", 1.0, 40), ("centimetres", 0.01, 500), ("millimetres", 0.001, np.inf))


def cloud_folder(path: Path) -> Path | None:
    """The folder of scans that `path` is, or that it is a scan in."""
    if path.is_dir():
        return path if scans_in(path) else None
    return path.parent if path.is_file() and (is_ply(path) or depth_size(path)) else None


def read_clouds(folder: Path, options: Options, progress: Progress = silent) -> Observations:
    """The person's points in the frames from options.start to options.end."""
    files = scan_series(folder)
    notes = [] if options.fps else [f"The scans state no frame rate: {RATE} a second was assumed."]
    numbers = frame_numbers(files)
    times = numbers / (options.fps or RATE)
    wanted = frames_in_range(folder, times, options)
    if len(times[wanted]) > MAX_FRAMES:
        raise HumorError(f"{folder}: holds over {MAX_FRAMES} scans, the limit. Choose a range.")

    # The whole recording shows best what is furniture, whatever range is wanted.
    spaced = np.unique(np.linspace(0, len(files) - 1, ROOM_SAMPLES).astype(int))
    samples = [files[index] for index in spaced]
    if is_ply(files[0]):
        read = _ply_reader(samples, notes)
    else:
        read = _depth_reader(folder, options, notes)
    keypoints = _keypoints(folder, files[0], numbers, wanted, options, notes, progress)
    scans = []
    for done, file in enumerate(samples):
        progress("Surveying the room", done / len(samples))
        scans.append(coarse(read(file)))
    room = estimate_room(scans, lambda: progress("Surveying the room", 1.0))

    clouds, last_seen = [], None
    for file in files[wanted]:
        progress("Reading the scans", len(clouds) / len(times[wanted]))
        clouds.append(room.person_in(read(file), last_seen))
        last_seen = clouds[-1] if len(clouds[-1]) else last_seen
    if last_seen is None:
        raise HumorError(
            f"{folder}: nothing of a person's size was found in its scans. "
            "Check their unit, or cut the person out of them."
        )
    source, floor = str(folder.absolute()), room.floor
    if keypoints and last_seen[:, 2].mean() < 0:  # OpenGL's axes, as RealSense exports them
        clouds = [cloud * np.array([1, -1, -1], np.float32) for cloud in clouds]
        floor = None if floor is None else floor * [1, -1, -1, 1]
    return Observations(
        times[wanted], keypoints, source, tuple(notes), clouds=tuple(clouds), floor=floor
    )


def _ply_reader(samples: list[Path], notes: list[str]) -> Reader:
    clouds = (read_ply(file) for file in samples[:: max(len(samples) // 4, 1)])
    boxes = [np.ptp(np.quantile(c, [0.03, 0.97], axis=0), axis=0) for c in clouds if len(c)]
    across = np.median(np.linalg.norm(boxes, axis=-1)) if boxes else 0
    name, metres = next((name, metres) for name, metres, most in _UNITS if across < most)
    if metres != 1:
        notes.append(f"From their size, the clouds were taken to be in {name}.")
    return lambda file: read_ply(file) * metres


def _depth_reader(folder: Path, options: Options, notes: list[str]) -> Reader:
    intrinsics = folder_intrinsics(folder, options)
    if intrinsics is None:
        raise HumorError(
            f"{folder}: states no camera for its depth images. "
            "Add a JSON file with fx, fy, cx and cy, or give the focal length in pixels."
        )
    if intrinsics.depth_unit is None:
        notes.append("No depth_scale is stated: the depths were taken to be in millimetres.")
    return lambda file: read_depth(file, intrinsics)


def _keypoints(
    folder: Path,
    scan: Path,
    numbers: Int[np.ndarray, " T"],
    wanted: slice,
    options: Options,
    notes: list[str],
    progress: Progress,
) -> Keypoints | None:
    """OpenPose's, if the folder has any, as a camera with square pixels and no offset sees them."""
    try:
        with open_clip(folder):
            intrinsics = folder_intrinsics(folder, options)
    except NoClip:
        return None
    size = options.size or depth_size(scan) or (intrinsics and intrinsics.size)
    if not intrinsics or not size:
        notes.append(
            "The OpenPose files were not used: their focal length or image size is unknown."
        )
        return None
    whole = replace(options, fps=RATE, size=size, start=None, end=None)
    with naming(folder):
        found = read_clip(folder, whole, progress)[0]
    if len(found.times) != numbers[-1] + 1:
        raise HumorError(
            f"{folder}: has {numbers[-1] + 1} frames of scans but {len(found.times)} of OpenPose. "
            "Keep one of each for every frame, or move the JSON files away."
        )
    assert found.keypoints
    notes += [*found.notes, "The keypoints were taken to be seen through the depth camera."]
    stated = replace(intrinsics, size=intrinsics.size or depth_size(scan))
    focal, centre = stated.matrix(size)
    frames = numbers[wanted]
    pixels = (found.keypoints.pixels[frames] - centre) * focal[0] / focal + np.divide(size, 2)
    return Keypoints(pixels, found.keypoints.confidence[frames], size, focal_px=float(focal[0]))
