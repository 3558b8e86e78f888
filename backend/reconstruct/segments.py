"""Observations at the networks' rate, and the visits that a person pays to the picture."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from ..body.markers import KEYPOINT_MARKERS
from ..body.skeleton import KEYPOINT, KEYPOINT_NAMES
from ..core.errors import HumorError
from ..core.resampling import RATE, bracket, even_times, resample, stretches
from ..observations import Markers, Observations

LONGEST_GAP = 3.0  # seconds without the person that the fit bridges
SHORTEST_VISIT = 0.3  # seconds; beside a longer one, a shorter visit is the detector's mistake
LONGEST_CLIP = 3600.0
FEWEST_POINTS = 4
_LONGEST_BLEND = 0.3  # seconds between two samples; further apart, nothing is known between them
_LIMBS = [
    KEYPOINT[name]
    for name in KEYPOINT_NAMES
    if name.endswith(("shoulder", "elbow", "wrist", "hip", "knee", "ankle"))
]


def sampled(observations: Observations) -> Observations:
    """At 30 frames a second, with the frames before, between and after the visits left out."""
    times, name = observations.times, observations.source or "The input"
    seen = times[present(observations)]
    if len(seen) and seen[-1] - seen[0] > LONGEST_CLIP:
        raise HumorError(f"{name}: lasts over an hour, the limit for a take. Choose a range.")
    if len(seen):
        observations = _resampled(observations, even_times(seen[0], seen[-1]))
    kept = _within_visits(present(observations))
    if not kept.any():
        raise HumorError(f"{name}: no person was found in it. Choose an input that shows one.")
    return _resampled(observations, observations.times[kept])


def visits(times: Float[np.ndarray, " T"]) -> Int[np.ndarray, " T"]:
    """For each of `sampled`'s frames, the number of its visit."""
    return np.cumsum(np.diff(times, prepend=times[0]) > 1.5 / RATE)


def how_well_observed(observations: Observations) -> Float[np.ndarray, " T"]:
    """The share of the twelve limb joints that some source saw; a doubtful one counts in part."""
    return np.minimum(2 * _best_confidence(observations)[:, _LIMBS], 1).mean(1)


def feet_seen(observations: Observations) -> Bool[np.ndarray, " T"]:
    ankles = [KEYPOINT["left_ankle"], KEYPOINT["right_ankle"]]
    return _best_confidence(observations)[:, ankles].max(1) > 0.3


def _best_confidence(observations: Observations) -> Float[np.ndarray, "T 23"]:
    best = np.zeros((len(observations.times), len(KEYPOINT_NAMES)))
    if observations.keypoints:
        best = observations.keypoints.confidence
    if observations.markers:
        best = np.maximum(best, observations.markers.confidence[:, KEYPOINT_MARKERS])
    return best


def present(observations: Observations) -> Bool[np.ndarray, " T"]:
    there = np.zeros(len(observations.times), bool)
    for source in (observations.keypoints, observations.markers):
        if source:
            there |= (source.confidence > 0).sum(1) >= FEWEST_POINTS
    return there


def _within_visits(there: Bool[np.ndarray, " T"]) -> Bool[np.ndarray, " T"]:
    kept = there.copy()
    for first, end in stretches(~there):
        kept[first:end] = first > 0 and end < len(kept) and end - first <= LONGEST_GAP * RATE
    runs = stretches(kept)
    shortest = min(SHORTEST_VISIT * RATE, max((end - first for first, end in runs), default=0))
    for first, end in runs:
        kept[first:end] = end - first >= shortest
    return kept


def _resampled(observations: Observations, times: Float[np.ndarray, " N"]) -> Observations:
    old, keypoints, markers = observations.times, observations.keypoints, observations.markers
    before, after, share = bracket(old, times)
    nearest = np.where(share < 0.5, before, after)
    exact = np.abs(old[nearest] - times) < 0.6 / RATE
    known = (exact | (old[after] - old[before] <= _LONGEST_BLEND))[:, None]

    def blend(values: np.ndarray, confidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen = (confidence > 0).astype(float)
        cover = resample(old, seen, times)
        mean = resample(old, values * seen[..., None], times) / np.maximum(cover, 1e-9)[..., None]
        sure = (cover > 0.99) | (exact[:, None] & (seen[nearest] > 0))
        return mean, resample(old, confidence, times) / np.maximum(cover, 1e-9) * (sure & known)

    if keypoints:
        pixels, confidence = blend(keypoints.pixels, keypoints.confidence)
        hint = None if keypoints.hint is None else blend(keypoints.hint, keypoints.confidence)[0]
        keypoints = replace(keypoints, pixels=pixels, confidence=confidence, hint=hint)
    if markers:
        markers = Markers(*blend(markers.positions, markers.confidence))
    clouds = observations.clouds and tuple(
        observations.clouds[frame][: None if near else 0]
        for frame, near in zip(nearest, exact, strict=True)
    )
    return replace(
        observations, times=times, keypoints=keypoints, markers=markers, clouds=clouds, hands=None
    )
