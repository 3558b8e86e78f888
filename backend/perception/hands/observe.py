"""The pass over a video that finds the hand keypoints of a person who was already found in it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import median_filter

from ...body.skeleton import KEYPOINT, SIDES
from ...core.atomic import atomic_write
from ...core.errors import HumorError
from ...core.options import Options
from ...core.progress import Progress, silent
from ...core.resampling import RATE
from ...environment.detector_files import read_detector_model
from ...environment.folders import cache_folder
from ...formats.arrays import read_npz
from ...formats.video.decode import read_frames
from ...observations import Hands, Keypoints, Observations
from .. import cache
from ..sources import is_footage
from .landmarks import MODEL_NAME, spread
from .tracking import SMALLEST_HAND, Arm, HandTracker, same_hand

if TYPE_CHECKING:
    from jaxtyping import Float

VERSION = 1  # raise it with every change to what this pass gives
STAGE = "Finding the hands"
MIN_WRIST_CONFIDENCE = 0.2
_HAND_IN_HINT = 0.2  # metres: BlazePose's 3D guess gives everybody an adult's size
_SAME_FRAME = 0.3 / RATE  # seconds
_WRISTS, _ELBOWS = ([KEYPOINT[f"{side}_{part}"] for side in SIDES] for part in ("wrist", "elbow"))
_VALUES = (2, 21, 6)  # for each side and keypoint: its pixel, its confidence and its point


def can_observe_hands(observations: Observations) -> bool:
    """Whether the keypoints are our detector's, from pictures that can be read again."""
    keypoints = observations.keypoints
    return bool(keypoints and keypoints.hint is not None and is_footage(Path(observations.source)))


def observe_hands(
    observations: Observations, options: Options, progress: Progress = silent
) -> Hands:
    entry = _entry(observations, lambda: progress(STAGE, 0.0)) if options.use_cache else None
    values = _load(entry, len(observations.times)) if entry else None
    if values is None:
        values = _detect(observations, options.fps, progress)
        if entry:
            _store(entry, values)
    pixels, confidence, points = np.split(values.astype(float), [2, 3], axis=-1)
    return Hands(pixels, confidence[..., 0], points)


def arms_of(keypoints: Keypoints) -> list[list[Arm | None]]:
    """For each frame and side, the arm if its hand is worth a look."""
    visible = keypoints.confidence[:, _WRISTS] >= MIN_WRIST_CONFIDENCE
    return [
        [
            Arm(
                side,
                pixels[_ELBOWS[side]],
                pixels[_WRISTS[side]],
                pixels[_WRISTS[1 - side]] if seen[1 - side] else None,
                length,
            )
            if seen[side] and length >= SMALLEST_HAND
            else None
            for side in range(2)
        ]
        for pixels, seen, length in zip(
            keypoints.pixels, visible, _hand_lengths(keypoints), strict=True
        )
    ]


def _hand_lengths(keypoints: Keypoints) -> Float[np.ndarray, " T"]:
    """In pixels, from the body's extent in the image against that in metres."""
    assert keypoints.hint is not None
    present = keypoints.confidence.any(1)
    trunk = slice(KEYPOINT["right_hip"] + 1)  # legs out of view are only guessed
    scales = spread(keypoints.pixels[present, trunk]) / spread(keypoints.hint[present, trunk, :2])
    lengths = np.zeros(np.shape(present))
    lengths[present] = _HAND_IN_HINT * median_filter(scales, 5, mode="nearest")
    return lengths.clip(0, max(keypoints.image_size))


def _detect(
    observations: Observations, fps: float | None, progress: Progress
) -> Float[np.ndarray, "T 2 21 6"]:
    assert observations.keypoints is not None
    times, arms = observations.times, arms_of(observations.keypoints)
    values = np.zeros((len(times), *_VALUES), np.float32)
    wanted = times[[any(pair) for pair in arms]]
    if not len(wanted):
        return values
    start, end, done = wanted[0], wanted[-1] + _SAME_FRAME, 0.0
    trackers, shot = [HandTracker(), HandTracker()], 0
    frames = read_frames(
        Path(observations.source), start, end, fps=fps, tick=lambda: progress(STAGE, done)
    )
    with closing(frames), ThreadPoolExecutor(2) as pool:
        for frame in frames:
            done = float(np.clip((frame.time - start) / (end - start), 0, 1))
            index = np.searchsorted(times, frame.time - _SAME_FRAME)
            if index == len(times) or times[index] > frame.time + _SAME_FRAME:
                continue
            if (now := np.searchsorted(observations.cuts, frame.time + _SAME_FRAME)) != shot:
                trackers, shot = [HandTracker(), HandTracker()], now
            pair = arms[index]
            sides = list(pool.map(HandTracker.follow, trackers, [frame.picture] * 2, pair))
            (left, left_sure), (right, right_sure) = sides
            if left and right and pair[0] and same_hand(left, right, pair[0].hand_length):
                loser = int(right_sure < left_sure)
                sides[loser] = None, 0.0
                trackers[loser].forget()
            for row, (found, sureness) in zip(values[index], sides, strict=True):
                if found:
                    row[:] = np.column_stack([found.pixels, [sureness] * len(row), found.points])
    progress(STAGE, 1.0)
    return values


def _entry(observations: Observations, tick: Callable[[], None]) -> Path | None:
    keypoints = observations.keypoints
    assert keypoints is not None
    content = cache.content_digest(Path(observations.source), tick)
    if content is None:
        return None
    digest = hashlib.sha256(f"hands {VERSION} {content} {observations.cuts}".encode())
    digest.update(read_detector_model(MODEL_NAME))
    for values in (observations.times, keypoints.pixels, keypoints.confidence):
        digest.update(values.tobytes())
    return cache_folder() / "detections" / f"{digest.hexdigest()}.npz"


def _load(entry: Path, frames: int) -> Float[np.ndarray, "T 2 21 6"] | None:
    with suppress(Exception):  # whatever is wrong with an entry, it is only a miss
        values = read_npz(entry)["hands"]
        if values.shape == (frames, *_VALUES) and np.isfinite(values).all():
            with suppress(OSError):
                entry.touch()  # the entries unused for longest go first
            return values
    return None


def _store(entry: Path, values: Float[np.ndarray, "T 2 21 6"]) -> None:
    with suppress(OSError, HumorError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(entry) as temporary, temporary.open("wb") as file:
            np.savez(file, hands=values)
        cache.trim(entry.parent)
