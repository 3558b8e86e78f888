"""When a person stands on the spot, so that keypoint noise must not move their legs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..body.skeleton import JOINT, SIDES
from ..core.filters import gaussian_smooth, smoothstep
from ..core.resampling import RATE, runs
from ..core.rotations import X, Z, unit
from ..motion.contacts import debounced

SHORTEST_REST, EASE_FRAMES = 2 * RATE, RATE // 2
# How far the pelvis may sway at rest, across the picture, away from the camera and up: in metres,
# with the feet seen and with them hidden. Then how much of that may be the detector's noise.
_MAX_SWAY = np.array([[0.03, 0.07, 0.025], [0.2, 0.3, 0.07]])
_NOISE = np.array([[0.01, 0.05, 0.01], [0.01, 0.08, 0.015]])
_MAX_LEG_SWAY = 0.08  # of knees and ankles that are seen
_NOISE_KEPT = 0.15
LEGS = [[JOINT[f"{side}_{part}"] for part in ("hip", "knee", "ankle")] for side in SIDES]


class Rest(NamedTuple):
    frames: slice
    weights: Float[np.ndarray, "N 1"]  # from 0 at its ends, unless they are the segment's, to 1
    sway: Float[np.ndarray, "N 3"]  # of the pelvis from its mean, without the noise
    feet_hidden: bool


def find_rests(
    joints: Float[np.ndarray, "T J 3"],
    contacts: Float[np.ndarray, "T 8"],
    feet_seen: Bool[np.ndarray, " T"],
    cameras: Float[np.ndarray, "T 3"],
) -> Iterator[Rest]:
    """In one segment. Hidden feet count as planted while the pelvis stays near."""
    hidden = debounced(~feet_seen, EASE_FRAMES)
    down = np.maximum(contacts[:, :2], contacts[:, 2:4]).min(1) > 0.5
    planted = debounced(down, EASE_FRAMES / 2) & ~hidden
    for kind, candidates in enumerate((planted, hidden)):
        waiting = runs(candidates)
        while waiting:
            first, end = waiting.pop()
            if end - first < min(SHORTEST_REST, len(hidden) if kind else SHORTEST_REST):
                continue
            root = joints[frames := slice(first, end), 0]
            axes = _view_axes(root.mean(0) - cameras[frames].mean(0))
            sway = gaussian_smooth(root - root.mean(0), 3) @ axes.T
            limbs = joints[frames, np.ravel(LEGS)].reshape(end - first, -1)
            limbs = (limbs - limbs.mean(0)) / _MAX_LEG_SWAY * (not kind)
            excess = np.hstack([sway / _MAX_SWAY[kind], limbs])
            if np.abs(excess).max() > 1:
                middle = first + _change_point(excess)
                waiting += [(first, middle), (middle + 1, end)]
                continue
            kept = np.maximum(smoothstep(np.abs(sway) / _NOISE[kind], 1, 3), _NOISE_KEPT)
            weights = _eased_in(first, end, len(hidden))[:, None]
            yield Rest(frames, weights, (kept * sway) @ axes, bool(kind))


def _view_axes(sight: Float[np.ndarray, " 3"]) -> Float[np.ndarray, "3 3"]:
    right = unit(np.cross(sight, Z) + 1e-9 * X)
    return np.array([right, np.cross(Z, right), Z])


def _change_point(excess: Float[np.ndarray, "T C"]) -> int:
    """The frame that best parts the values into two runs of the least variance."""
    frames = np.arange(1, len(excess))
    sums = (excess.cumsum(0)[:-1] ** 2).sum(1)
    return int(np.argmax(sums / (frames * frames[::-1])))


def _eased_in(first: int, end: int, count: int) -> Float[np.ndarray, " T"]:
    frames = np.arange(first, end)
    since = frames - first + EASE_FRAMES * (first == 0)
    until = end - 1 - frames + EASE_FRAMES * (end == count)
    return smoothstep(np.minimum(since, until), 0, EASE_FRAMES)
