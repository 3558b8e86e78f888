"""Rough joints from point clouds alone, for the fit to start from."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...body.shape import Shape
from ...body.skeleton import KEYPOINT_NAMES, MARKER, MARKER_NAMES
from ...core.errors import HumorError
from ...core.progress import Progress, silent
from ...core.resampling import bracket, resample
from ...core.rotations import perpendicular_part, unit
from ...formats.video.picture import Region
from ...observations import Keypoints, Markers, Observations
from ..detector import Detector
from ..detectors import DEFAULT_DETECTOR
from .continuity import consistent_sequence
from .lift import ImagePose, LiftedPose, apparent_size, lift
from .neighbours import Cloud
from .sensor import MIN_POINTS, find_sensor
from .shaded_depth import SIDE, ShadedDepth, shade_cloud

DETECTION_RATE = 15  # frames a second
GOOD_ERROR, LOST_ERROR, REJECTED_ERROR = 0.04, 0.08, 0.12
UPRIGHT = Region(SIDE / 2, SIDE / 2, 0.92 * SIDE)  # around a standing person in a shaded image
CROP_ANGLES = (0, math.pi / 2, -math.pi / 2, math.pi)
STAGE = "Finding the joints in the clouds"


class _Hypothesis(NamedTuple):
    pose: ImagePose
    lifted: LiftedPose
    region: Region  # the one that suits the keypoints, for the next inference


def estimate_markers(
    observations: Observations, progress: Progress = silent, detector: Detector = DEFAULT_DETECTOR
) -> Markers:
    """Shoulders, elbows, wrists, hips, knees, ankles, and the face's and feet's points.

    They are in the clouds' frame, at the observations' times. Keypoints that come with a focal
    length are used wherever they explain the cloud.
    """
    times, clouds = observations.times, list(observations.clouds or ())
    frames = _sampled_frames(observations)
    if not len(frames):
        raise _nobody(observations)
    shown = [clouds[frame].astype(float) for frame in frames]
    keypoints, height = observations.keypoints, _longest_extent(shown)
    sensor = np.zeros(3) if keypoints else find_sensor(shown)
    up = _likely_up(shown, sensor) if observations.floor is None else observations.floor[:3]
    up, size = _probe(detector, shown, sensor, up, height, observations.floor is None, progress)

    candidates, region = [], UPRIGHT
    for frame, cloud in zip(frames, shown, strict=True):
        progress(STAGE, len(candidates) / len(shown))
        shaded = shade_cloud(cloud, sensor, up, height)
        hypotheses = _search(detector, shaded, region, size)
        region = hypotheses[0].region
        candidates.append([hypothesis.lifted for hypothesis in hypotheses])
        if keypoints and keypoints.focal_px and keypoints.confidence[frame].any():
            given = lift(shaded, _given(keypoints, frame, shaded, hypotheses[0]), size)
            candidates[-1] = [given] if given.error < GOOD_ERROR else [given, *candidates[-1]]
    positions, confidence, errors = consistent_sequence(times[frames], candidates)
    confidence *= np.interp(errors, [GOOD_ERROR, REJECTED_ERROR], [1, 0])[:, None]
    if not confidence.any():
        raise _nobody(observations)
    return _at_all_times(times, times[frames], positions, confidence)


def _nobody(observations: Observations) -> HumorError:
    return HumorError(
        f"{observations.source or 'The clouds'}: no person was recognised in the scans. "
        "Use scans that show the whole body, or add OpenPose files to their folder."
    )


def _sampled_frames(observations: Observations) -> Int[np.ndarray, " K"]:
    times = observations.times
    seen = np.flatnonzero([len(cloud) >= MIN_POINTS for cloud in observations.clouds or ()])
    slots = np.floor((times[seen] - times[0]) * DETECTION_RATE + 0.01)
    return np.union1d(seen[np.unique(slots, return_index=True)[1]], seen[-1:])


def _main_axis(cloud: Cloud) -> Float[np.ndarray, " 3"]:
    return np.linalg.eigh(np.cov(cloud.T))[1][:, -1]


def _longest_extent(clouds: list[Cloud]) -> float:
    """About the person's height, unless they never stand."""
    extents = [np.ptp(np.quantile(cloud @ _main_axis(cloud), [0.002, 0.998])) for cloud in clouds]
    return float(np.clip(np.quantile(extents, 0.9), 1.4, 2.1))


def _likely_up(clouds: list[Cloud], sensor: Float[np.ndarray, " 3"]) -> Float[np.ndarray, " 3"]:
    """The axis of the frame that the person mostly lies along, of either sign."""
    along = [perpendicular_part(_main_axis(c), unit(c.mean(0) - sensor)) for c in clouds]
    return np.eye(3)[np.abs(along).sum(0).argmax()]


def _probe(
    detector: Detector,
    clouds: list[Cloud],
    sensor: Float[np.ndarray, " 3"],
    up: Float[np.ndarray, " 3"],
    height: float,
    either_sign: bool,
    progress: Progress,
) -> tuple[Float[np.ndarray, " 3"], float]:
    """The up axis, and the person's size, from the frames in which they are most extended."""
    spans = [cloud.std(0) @ cloud.std(0) for cloud in clouds]
    parts = np.array_split(np.arange(len(clouds)), min(5, len(clouds)))
    probed = [clouds[max(part, key=lambda index: spans[index])] for part in parts]
    results = []
    for axis in (up, -up) if either_sign else (up,):
        found = []
        for cloud in probed:
            progress(STAGE, 0.0)
            shaded = shade_cloud(cloud, sensor, axis, height)
            pose = _detect(detector, shaded, UPRIGHT)[0]
            size = apparent_size(shaded, pose)
            found.append((lift(shaded, pose, size).error, size))
        results.append((sorted(found)[: len(found) // 2 + 1], axis))
    found, up = min(results, key=lambda result: sum(error for error, _ in result[0]))
    sizes = [size for error, size in found if error < 1.5 * GOOD_ERROR]
    return up, float(np.median(sizes)) if sizes else height / Shape().height


def _detect(detector: Detector, shaded: ShadedDepth, region: Region) -> tuple[ImagePose, Region]:
    """The detector's keypoints, and the region that suits them."""
    found = detector.find_landmarks(shaded.image, region)
    # It estimates even a point that it cannot see, which is better than none.
    confidence = np.maximum(found.confidence, 1e-3)
    return ImagePose(found.pixels, confidence, found.estimate_3d[:, 2]), found.region


def _search(
    detector: Detector, shaded: ShadedDepth, expected: Region, size: float
) -> list[_Hypothesis]:
    """As many inferences on one picture as it takes to explain the cloud, best first."""
    hypotheses: list[_Hypothesis] = []

    def explained_from(region: Region) -> bool:
        pose, region = _detect(detector, shaded, region)
        hypotheses.append(_Hypothesis(pose, lift(shaded, pose, size), region))
        hypotheses.sort(key=lambda hypothesis: hypothesis.lifted.error)
        return hypotheses[0].lifted.error < GOOD_ERROR

    if not (explained_from(expected) or explained_from(hypotheses[0].region)):
        lost = hypotheses[0].lifted.error > LOST_ERROR
        angles = CROP_ANGLES if lost else CROP_ANGLES[:1]
        if not any(explained_from(replace(UPRIGHT, angle=angle)) for angle in angles) and lost:
            explained_from(hypotheses[0].region)
    return hypotheses


def _given(keypoints: Keypoints, frame: int, shaded: ShadedDepth, best: _Hypothesis) -> ImagePose:
    """The sensor's own keypoints in the shaded image, with `best`'s depths if it fits."""
    rays = (keypoints.pixels[frame] - np.divide(keypoints.image_size, 2)) / keypoints.focal_px
    pixels = shaded.camera.project(np.column_stack([rays, np.ones(len(rays))]))
    depths = best.pose.depths if best.lifted.error < LOST_ERROR else None
    return ImagePose(pixels, keypoints.confidence[frame], depths)


def _at_all_times(
    times: Float[np.ndarray, " T"],
    sampled: Float[np.ndarray, " K"],
    positions: Float[np.ndarray, "K 23 3"],
    confidence: Float[np.ndarray, "K 23"],
) -> Markers:
    before, after, fraction = bracket(sampled, times)
    after = np.where(fraction < 1e-6, before, after)
    bridged = np.abs(sampled[[before, after]] - times).max(0) < 2.5 / DETECTION_RATE
    markers = Markers(*(np.zeros((len(times), len(MARKER_NAMES), *more)) for more in ((3,), ())))
    columns = [MARKER[name] for name in KEYPOINT_NAMES]
    markers.positions[:, columns] = resample(sampled, positions, times)
    markers.confidence[:, columns] = np.minimum(confidence[before], confidence[after])
    markers.confidence[~bridged] = 0
    markers.confidence[markers.confidence < 0.1] = 0
    return markers
