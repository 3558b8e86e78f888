"""Rough joints from point clouds alone, for the fit to start from."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...body.ik import across
from ...body.shape import Shape
from ...body.skeleton import KEYPOINT_NAMES, MARKER, MARKER_NAMES
from ...core.errors import HumorError
from ...core.progress import Progress, silent
from ...core.resampling import bracket, resample
from ...core.rotations import unit
from ...formats.video.picture import Region
from ...observations import Keypoints, Markers, Observations
from ..detector import Detector
from ..detectors import DEFAULT_DETECTOR
from .continuity import consistent_path
from .lift import Lifted, Sketch, apparent_size, lift
from .sensor import MIN_POINTS, find_sensor
from .shaded_depth import SIDE, Relief, draw_relief

if TYPE_CHECKING:
    from jaxtyping import Float, Int

LOOKS_A_SECOND = 15
GOOD_MISFIT, LOST_MISFIT, HOPELESS_MISFIT = 0.04, 0.08, 0.12
UPRIGHT = Region(SIDE / 2, SIDE / 2, 0.92 * SIDE)  # around a standing person in a relief
TURNS = (0, math.pi / 2, -math.pi / 2, math.pi)
STAGE = "Finding the joints in the clouds"


class _Look(NamedTuple):
    sketch: Sketch
    lifted: Lifted
    region: Region  # the one that suits the keypoints, for the next look


def guess_markers(
    observations: Observations, progress: Progress = silent, detector: Detector = DEFAULT_DETECTOR
) -> Markers:
    """Shoulders, elbows, wrists, hips, knees, ankles, and the face's and feet's points.

    They are in the clouds' frame, at the observations' times. Keypoints that come with a focal
    length are used wherever they explain the cloud.
    """
    times, clouds = observations.times, list(observations.clouds or ())
    frames = _frames_to_look_at(observations)
    if not len(frames):
        raise _nobody(observations)
    shown = [clouds[frame].astype(float) for frame in frames]
    keypoints, height = observations.keypoints, _longest_extent(shown)
    sensor = np.zeros(3) if keypoints else find_sensor(shown)
    up = _likely_up(shown, sensor) if observations.floor is None else observations.floor[:3]
    up, size = _probe(detector, shown, sensor, up, height, observations.floor is None, progress)

    guesses, region = [], UPRIGHT
    for frame, cloud in zip(frames, shown, strict=True):
        progress(STAGE, len(guesses) / len(shown))
        relief = draw_relief(cloud, sensor, up, height)
        looks = _search(detector, relief, region, size)
        region = looks[0].region
        guesses.append([look.lifted for look in looks])
        if keypoints and keypoints.focal_px and keypoints.confidence[frame].any():
            given = lift(relief, _given(keypoints, frame, relief, looks[0]), size)
            guesses[-1] = [given] if given.misfit < GOOD_MISFIT else [given, *guesses[-1]]
    positions, confidence, misfits = consistent_path(times[frames], guesses)
    confidence *= np.interp(misfits, [GOOD_MISFIT, HOPELESS_MISFIT], [1, 0])[:, None]
    if not confidence.any():
        raise _nobody(observations)
    return _at_all_times(times, times[frames], positions, confidence)


def _nobody(observations: Observations) -> HumorError:
    return HumorError(
        f"{observations.source or 'The clouds'}: no person was recognised in the scans. "
        "Use scans that show the whole body, or add OpenPose files to their folder."
    )


def _frames_to_look_at(observations: Observations) -> Int[np.ndarray, " K"]:
    times = observations.times
    seen = np.flatnonzero([len(cloud) >= MIN_POINTS for cloud in observations.clouds or ()])
    slots = np.floor((times[seen] - times[0]) * LOOKS_A_SECOND + 0.01)
    return np.union1d(seen[np.unique(slots, return_index=True)[1]], seen[-1:])


def _main_axis(cloud: Float[np.ndarray, "N 3"]) -> Float[np.ndarray, " 3"]:
    return np.linalg.eigh(np.cov(cloud.T))[1][:, -1]


def _longest_extent(clouds: list[Float[np.ndarray, "N 3"]]) -> float:
    """About the person's height, unless they never stand."""
    extents = [np.ptp(np.quantile(cloud @ _main_axis(cloud), [0.002, 0.998])) for cloud in clouds]
    return float(np.clip(np.quantile(extents, 0.9), 1.4, 2.1))


def _likely_up(
    clouds: list[Float[np.ndarray, "N 3"]], sensor: Float[np.ndarray, " 3"]
) -> Float[np.ndarray, " 3"]:
    """The axis of the frame that the person mostly lies along, of either sign."""
    along = [across(_main_axis(cloud), unit(cloud.mean(0) - sensor)) for cloud in clouds]
    return np.eye(3)[np.abs(along).sum(0).argmax()]


def _probe(
    detector: Detector,
    clouds: list[Float[np.ndarray, "N 3"]],
    sensor: Float[np.ndarray, " 3"],
    up: Float[np.ndarray, " 3"],
    height: float,
    either_way: bool,
    progress: Progress,
) -> tuple[Float[np.ndarray, " 3"], float]:
    """Which way is up, and the person's size, from the frames in which they are most stretched."""
    spans = [cloud.std(0) @ cloud.std(0) for cloud in clouds]
    parts = np.array_split(np.arange(len(clouds)), min(5, len(clouds)))
    probed = [clouds[max(part, key=lambda index: spans[index])] for part in parts]
    results = []
    for way in (up, -up) if either_way else (up,):
        found = []
        for cloud in probed:
            progress(STAGE, 0.0)
            relief = draw_relief(cloud, sensor, way, height)
            sketch = _detect(detector, relief, UPRIGHT)[0]
            size = apparent_size(relief, sketch)
            found.append((lift(relief, sketch, size).misfit, size))
        results.append((sorted(found)[: len(found) // 2 + 1], way))
    found, up = min(results, key=lambda result: sum(misfit for misfit, _ in result[0]))
    sizes = [size for misfit, size in found if misfit < 1.5 * GOOD_MISFIT]
    return up, float(np.median(sizes)) if sizes else height / Shape().height


def _detect(detector: Detector, relief: Relief, region: Region) -> tuple[Sketch, Region]:
    """The detector's keypoints, and the region that suits them."""
    found = detector.find_landmarks(relief.image, region)
    # It places even a point that it cannot see, which is better than none.
    confidence = np.maximum(found.confidence, 1e-3)
    return Sketch(found.pixels, confidence, found.estimate_3d[:, 2]), found.region


def _search(detector: Detector, relief: Relief, expected: Region, size: float) -> list[_Look]:
    """As many looks at one picture as it takes to explain the cloud, best first."""
    looks: list[_Look] = []

    def explained_from(region: Region) -> bool:
        sketch, region = _detect(detector, relief, region)
        looks.append(_Look(sketch, lift(relief, sketch, size), region))
        looks.sort(key=lambda look: look.lifted.misfit)
        return looks[0].lifted.misfit < GOOD_MISFIT

    if not (explained_from(expected) or explained_from(looks[0].region)):
        lost = looks[0].lifted.misfit > LOST_MISFIT
        turns = TURNS if lost else TURNS[:1]
        if not any(explained_from(replace(UPRIGHT, angle=turn)) for turn in turns) and lost:
            explained_from(looks[0].region)
    return looks


def _given(keypoints: Keypoints, frame: int, relief: Relief, look: _Look) -> Sketch:
    """The sensor's own keypoints in the relief's picture, with the look's hint if that is sound."""
    rays = (keypoints.pixels[frame] - np.divide(keypoints.image_size, 2)) / keypoints.focal_px
    pixels = relief.camera.project(np.column_stack([rays, np.ones(len(rays))]))
    hint = look.sketch.hint if look.lifted.misfit < LOST_MISFIT else None
    return Sketch(pixels, keypoints.confidence[frame], hint)


def _at_all_times(
    times: Float[np.ndarray, " T"],
    looked: Float[np.ndarray, " K"],
    positions: Float[np.ndarray, "K 23 3"],
    confidence: Float[np.ndarray, "K 23"],
) -> Markers:
    before, after, share = bracket(looked, times)
    after = np.where(share < 1e-6, before, after)
    bridged = np.abs(looked[[before, after]] - times).max(0) < 2.5 / LOOKS_A_SECOND
    markers = Markers(*(np.zeros((len(times), len(MARKER_NAMES), *more)) for more in ((3,), ())))
    columns = [MARKER[name] for name in KEYPOINT_NAMES]
    markers.positions[:, columns] = resample(looked, positions, times)
    markers.confidence[:, columns] = np.minimum(confidence[before], confidence[after])
    markers.confidence[~bridged] = 0
    markers.confidence[markers.confidence < 0.1] = 0
    return markers
