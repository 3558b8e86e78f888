"""The time offsets at which two cameras may show the same motion, by cross-correlation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.fft import irfft, rfft
from scipy.fft import next_fast_len

from ...core.filters import gaussian_smooth, windows
from ...core.resampling import RATE
from ...core.rotations import closest_rotation
from .lifting import Lifted

LEAST_OVERLAP = 0.35  # of the shorter video
NOISE = 0.02  # metres: what moves less than this stands still
_APART_FRAMES = 6  # between two offsets that count as different
_TRAVEL_SECONDS = 0.3  # turns the body's velocity into one more point


class OffsetCurve(NamedTuple):
    offsets: Float[np.ndarray, " L"]  # added to the other camera's times
    unexplained: Float[np.ndarray, " L"]  # the share of the motion; about 1 for unrelated ones
    overlap: Float[np.ndarray, " L"]  # of the shorter video

    def minima(self) -> Float[np.ndarray, " N"]:
        """The offsets that are worth a closer look, the best first."""
        costs = self.unexplained / np.sqrt(self.overlap.clip(1e-9))
        costs[self.overlap < LEAST_OVERLAP * self.overlap.max()] = np.inf
        found = np.flatnonzero((costs <= windows(costs, _APART_FRAMES).min(-1)) & (costs < np.inf))
        return self.offsets[found[np.argsort(costs[found])]]

    def at(self, offset: float) -> tuple[float, float]:
        index = np.abs(self.offsets - offset).argmin()
        return float(self.unexplained[index]), float(self.overlap[index])


def offset_curve(first: Lifted, other: Lifted) -> OffsetCurve:
    """At each offset, the poses are compared under the rotation that fits them best."""
    (a, a_weights), (b, b_weights) = _features(first), _features(other)
    lags = np.arange(1 - len(b), len(a))
    size = next_fast_len(len(lags), real=True)

    def correlated(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
        spectrum = rfft(ours, size, 0)[:, :, None] * rfft(theirs, size, 0).conj()[:, None]
        return irfft(spectrum, size, 0)[lags]

    whole, moving = np.zeros((2, len(lags), 3, 3))
    variance, count = np.zeros((2, len(lags)))
    for point in range(a.shape[1]):
        sums = correlated(*(_moments(x, w, point) for x, w in ((a, a_weights), (b, b_weights))))
        weight = sums[:, 0, 0].clip(1e-6)
        ours, theirs = sums[:, 1:4, 0], sums[:, 0, 1:4]
        whole += sums[:, 1:4, 1:4]
        moving += sums[:, 1:4, 1:4] - ours[..., None] * theirs[:, None] / weight[:, None, None]
        variance += sums[:, 4, 0] + sums[:, 0, 4] - (ours**2 + theirs**2).sum(1) / weight
        count += weight
    shared = 2 * (closest_rotation(whole) * moving).sum((1, 2))
    unexplained = 1 - shared / (variance + 2 * NOISE**2 * count)
    ours, theirs = (np.sign(weights.max(1, keepdims=True)) for weights in (a_weights, b_weights))
    overlap = correlated(ours, theirs)[:, 0, 0] / max(min(ours.sum(), theirs.sum()), 1)
    return OffsetCurve(first.times[0] - other.times[0] + lags / RATE, unexplained, overlap)


def _features(view: Lifted) -> tuple[Float[np.ndarray, "T K 3"], Float[np.ndarray, "T K"]]:
    centre = view.predicted.mean(1, keepdims=True)
    travel = gaussian_smooth(np.diff(centre, axis=0, prepend=centre[:1]), 2) * RATE
    points = np.concatenate([view.predicted - centre, _TRAVEL_SECONDS * travel.clip(-5, 5)], 1)
    return points, np.column_stack([view.confidence, view.confidence.mean(1)])


def _moments(
    points: Float[np.ndarray, "T K 3"], weights: Float[np.ndarray, "T K"], point: int
) -> Float[np.ndarray, "T 5"]:
    own = points[:, point]
    return np.column_stack([np.ones(len(own)), own, (own**2).sum(1)]) * weights[:, point, None]
