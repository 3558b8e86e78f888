"""Reading OpenPose's output: one JSON file a frame. docs/inputs.md says what is accepted."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import HumorError
from ..observations import Keypoints, Observations
from ..progress import Progress, silent
from ..reconstruct.options import LONGEST_SIDE, Options
from ..timeline import RATE
from .keypoint_tracks import follow_main_person
from .openpose_files import MAX_FILES, Clip, open_clip
from .openpose_layouts import find_layout, to_keypoints
from .span import frames_in_range

if TYPE_CHECKING:
    from jaxtyping import Float, Int

MAX_PEOPLE = 10  # in a frame: the largest are kept
_MIN_POINTS = 3
_FRACTIONS_BELOW = 2  # --keypoint_scale 3 and 4 write shares of the image instead of pixels
_MAX_SHARE_OUTSIDE = 0.05


def read_openpose(path: Path, options: Options, progress: Progress = silent) -> Observations:
    """`path` is a folder, one of the files in it, or a zip."""
    rate, notes = options.fps or RATE, []
    if options.fps is None:
        notes.append(f"OpenPose files state no frame rate. {RATE} frames a second were assumed.")
    with open_clip(path) as clip:
        numbers = _frame_numbers(clip)
        times = (numbers - numbers[0]) / rate
        wanted = frames_in_range(path, times, options)
        times, numbers = times[wanted], numbers[wanted].tolist()
        frames, people = _read_people(clip, numbers, progress)
    if missing := sum(number not in clip.names for number in numbers):
        notes.append(f"The files of {missing} of {len(numbers)} frames are missing.")

    people = _in_pixels(path, people, options.size)
    size = options.size or _size_around(people)
    if options.size is None:
        notes.append(f"OpenPose files state no image size. {size[0]}x{size[1]} was assumed.")
    followed, crowded = follow_main_person(times, frames, people)
    if crowded:
        notes.append("The files hold several people. The most prominent one was followed.")
    layout = find_layout(path, followed[followed[..., 2].any(1)])
    if layout != "BODY_25":
        notes.append(f"The points were read in the order of OpenPose's {layout} model.")
    points = to_keypoints(followed, layout)
    keypoints = Keypoints(points[..., :2], points[..., 2], size)
    return Observations(times, keypoints, str(path.absolute()), tuple(notes))


def _frame_numbers(clip: Clip) -> Int[np.ndarray, " T"]:
    """Evenly spaced, so that a missing file is a frame in which nobody is seen."""
    numbers = np.array(sorted(clip.names))
    if len(numbers) == 1:
        return numbers
    steps = np.diff(numbers)
    step = int(np.gcd.reduce(steps))
    if np.median(steps) > 3 * step or (numbers[-1] - numbers[0]) // step >= MAX_FILES:
        raise HumorError(
            f"{clip.path}: the numbers in the files' names, {numbers[0]} to {numbers[-1]}, "
            "do not count frames. Number the files in order."
        )
    return np.arange(numbers[0], numbers[-1] + 1, step)


def _read_people(
    clip: Clip, numbers: list[int], progress: Progress
) -> tuple[Int[np.ndarray, " N"], Float[np.ndarray, "N K 3"]]:
    """Everybody in these frames, each with the index of their frame."""
    frames, people = [], []
    for frame, number in enumerate(numbers):
        progress("Reading the keypoints", frame / len(numbers))
        if name := clip.names.get(number):
            try:
                found = _parse(clip.read(name))
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
                raise HumorError(
                    f"{clip.path}: {name!r} is cut off or is no OpenPose frame. "
                    "Remove it, or run OpenPose again."
                ) from error
            frames += [frame] * len(found)
            people += found
    if not people:
        raise HumorError(
            f"{clip.path}: no person is in these frames. Choose another clip or range."
        )
    if len(counts := sorted({len(person) for person in people})) > 1:
        raise HumorError(
            f"{clip.path}: mixes people of {counts[0]} and {counts[-1]} points. "
            "Keep the files of one OpenPose run only."
        )
    return np.array(frames), np.array(people)


def _parse(text: str) -> list[Float[np.ndarray, "K 3"]]:
    people = []
    for entry in json.loads(text, object_pairs_hook=_with_plain_keys)["people"] or ():
        # Before version 1.3, OpenPose's key had no "_2d".
        key = "pose_keypoints_2d" if "pose_keypoints_2d" in entry else "pose_keypoints"
        person = np.array((entry[key] or []) if entry else [], float).reshape(-1, 3)
        usable = (np.abs(person) <= 2 * LONGEST_SIDE).all(1) & person[:, :2].any(1)
        person[~(usable & (person[:, 2] > 0))] = 0
        person[:, 2] = person[:, 2].clip(max=1)
        if np.count_nonzero(person[:, 2]) >= _MIN_POINTS:
            people.append(person)
    # In an order of our own, so that the file's order never matters.
    people.sort(key=lambda p: (-np.ptp(p[p[:, 2] > 0, :2], axis=0).max() * p[:, 2].sum(), p.sum()))
    return people[:MAX_PEOPLE]


def _with_plain_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in pairs}


def _in_pixels(
    path: Path, people: Float[np.ndarray, "N K 3"], size: tuple[int, int] | None
) -> Float[np.ndarray, "N K 3"]:
    seen = people[..., 2] > 0
    points = people[seen, :2]
    if np.abs(points).max() < _FRACTIONS_BELOW:
        if size is None:
            raise HumorError(
                f"{path}: its points are shares of the image, not pixels. Give the image's size."
            )
        points = ((points + 1) / 2 if points.min() < -0.1 else points) * size
        people = people.copy()
        people[seen, :2] = points
    if size and (points > np.multiply(size, 1.05)).any(1).mean() > _MAX_SHARE_OUTSIDE:
        right, bottom = points.max(0)
        raise HumorError(
            f"{path}: its points reach {right:.0f}x{bottom:.0f}, outside an image of "
            f"{size[0]}x{size[1]}. Give the video's true width and height."
        )
    return people


def _size_around(people: Float[np.ndarray, "N K 3"]) -> tuple[int, int]:
    """An image with all that happens in its middle: the guess that tilts the camera least."""
    points = people[people[..., 2] > 0, :2]
    width, height = np.ceil((points.max(0) + points.min(0).clip(0)).clip(2) / 2) * 2
    return int(width), int(height)
