"""Fitting one hand's hinges to its keypoints over time.

An image leaves the palm's direction ambiguous, so each frame is first fitted from several starts.
The smoothest sequence of those candidates then starts one smooth fit of all frames.
The H hinges are those of a whole hand or of the wrist alone. The last of the U = H + 1 unknowns is
the logarithm of the hand's size.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...core.annotations import Bool, Float, Int
from ...core.resampling import resample
from ...core.viterbi import viterbi
from ...solver.banded import solve_banded
from . import prior
from .anatomy import PALM, WRIST, Hand

# The fit compares lines between keypoints, since a detector's errors add up along a finger:
# the bones, each digit from base to tip, the knuckles, and the thumb's tip to the next two.
LINES = np.array(
    [
        *((0 if end % 4 == 1 else end - 1, end) for end in range(1, 21)),
        *((base, base + 3) for base in range(1, 21, 4)),
        *((5, 9), (9, 13), (13, 17), (5, 17), (4, 8), (4, 12)),
    ]
)
_PALM_LINES = np.flatnonzero(np.isin(LINES, PALM).all(1))
# The pose detector's four points on a hand err independently, so every pair is compared.
WRIST_LINES = np.array(list(combinations(range(4), 2)))

LINE_SIGMA = 0.008  # metres, in a line of weight 1
CAUCHY_SCALE = 4.0  # sigmas; a line that is further off counts less and less
SIZE_SIGMA, LIMIT_SIGMA, STEP_SIGMA = 0.12, np.radians(3), 0.5
# The usual change from one frame to the next, and the usual change in that.
VELOCITY_SIGMA = np.append(np.radians([10] * 3 + [14] * 21), 0.01)
ACCELERATION_SIGMA = np.append(np.radians([2.5] * 3 + [4.5] * 21), 0.01)
FRAME_STEPS, SMOOTH_STEPS = 5, 6
FRAMES_AT_ONCE = 96  # so that the Jacobians stay in the CPU's cache
_STARTS = [
    prior.MEAN_POSE + prior.curl((bend, bend, bend / 2)) + prior.angles(wrist_roll=roll)
    for roll in (-110, 0, 110)
    for bend in (-25, 35)
]
_WRIST_STARTS = [prior.MEAN_POSE[WRIST]]  # further starts gain nothing with four noisy points


class HandMeasurements(NamedTuple):
    """One hand's keypoints in some frame of reference, which may differ from frame to frame."""

    lines: Float[np.ndarray, "T L 3"]  # metres; a whole hand's up to one scale for the clip
    weights: Float[np.ndarray, "T L 3"]  # 0 where nothing is known
    base: Float[np.ndarray, "T 3 3"]  # from a left forearm's frame; mirrored for a right hand
    wrist: Float[np.ndarray, "T 3"]  # the angles that the body's fit estimated

    @property
    def seen(self) -> Bool[np.ndarray, " T"]:
        return self.weights.max((1, 2)) > 0

    def select(self, frames: slice | np.ndarray) -> HandMeasurements:
        return HandMeasurements(*(part[frames] for part in self))


class _Quadratic(NamedTuple):
    """Each frame's cost, to second order."""

    cost: Float[np.ndarray, " T"]
    gradient: Float[np.ndarray, "T U"]
    hessian: Float[np.ndarray, "T U U"]


def lines_of(points: Float[np.ndarray, "*batch K C"]) -> Float[np.ndarray, "*batch L C"]:
    lines = LINES if points.shape[-2] > 4 else WRIST_LINES
    return points[..., lines[:, 1], :] - points[..., lines[:, 0], :]


def fit_hand(
    hand: Hand, measurements: HandMeasurements, progress: Callable[[float], None]
) -> Float[np.ndarray, "T H"]:
    """The angles in consecutive frames, of which at least one was seen. Gaps are bridged."""
    frames = np.flatnonzero(measurements.seen)
    if hand.has_fingers:
        measurements = _at_our_size(hand, measurements)
    candidates, costs = fit_frames(
        hand, measurements.select(frames), lambda done: progress(0.85 * done)
    )
    state = resample(
        frames, _best_sequence(candidates, costs, frames), np.arange(len(measurements.lines))
    )
    for step in range(SMOOTH_STEPS):
        parts = []
        for chunk in _chunks(len(state), hand):
            progress(0.85 + 0.15 * step / SMOOTH_STEPS)
            parts.append(_quadratic(hand, measurements.select(chunk), state[chunk]))
        state += _smooth_step(state, _Quadratic(*map(np.concatenate, zip(*parts, strict=True))))
    return state[:, :-1]


def fit_frames(
    hand: Hand, measurements: HandMeasurements, progress: Callable[[float], None]
) -> tuple[Float[np.ndarray, "T starts U"], Float[np.ndarray, "T starts"]]:
    """Each frame by itself: the solution from every start, and its cost."""
    count, starts = len(measurements.lines), _STARTS if hand.has_fingers else _WRIST_STARTS
    frames = np.repeat(np.arange(count), len(starts))
    states = np.tile(np.pad(starts, ((0, 0), (0, 1))), (count, 1))
    costs, damping = np.zeros(len(frames)), np.eye(states.shape[1]) / STEP_SIGMA**2
    for chunk in _chunks(len(frames), hand):
        progress(chunk.start / len(frames))
        part = measurements.select(frames[chunk])
        for _ in range(FRAME_STEPS):
            _, gradient, hessian = _quadratic(hand, part, states[chunk])
            states[chunk] -= np.linalg.solve(hessian + damping, gradient[..., None])[..., 0]
        costs[chunk] = _quadratic(hand, part, states[chunk]).cost
    return states.reshape(count, len(starts), -1), costs.reshape(count, -1)


def _chunks(count: int, hand: Hand) -> list[slice]:
    step = FRAMES_AT_ONCE if hand.has_fingers else 16 * FRAMES_AT_ONCE
    return [slice(first, first + step) for first in range(0, count, step)]


def _at_our_size(hand: Hand, measurements: HandMeasurements) -> HandMeasurements:
    """Of the palm's lines, one is nearly always seen at its full length."""
    seen = measurements.select(measurements.seen)
    ours = np.linalg.norm(lines_of(hand.keypoints)[_PALM_LINES], axis=-1)
    theirs = np.linalg.norm((seen.lines * (seen.weights > 0))[:, _PALM_LINES], axis=-1)
    ratios = (theirs / ours)[:, ours > ours.max() / 2].max(1)
    ratios = ratios[ratios > 0]
    return measurements._replace(
        lines=measurements.lines / (np.median(ratios) if len(ratios) else 1)
    )


def _quadratic(
    hand: Hand, measurements: HandMeasurements, state: Float[np.ndarray, "T U"]
) -> _Quadratic:
    count, angles, size = len(state), state[:, :-1], np.exp(state[:, -1, None, None])
    hinges = slice(len(hand.axes))
    points, jacobian = hand.posed(angles, measurements.base)
    lines = lines_of(np.concatenate([jacobian, points[:, None]], 1))
    weights = measurements.weights / LINE_SIGMA
    residuals = (lines[:, -1] * size - measurements.lines) * weights
    excess = np.square(residuals).sum(-1, keepdims=True) / CAUCHY_SCALE**2
    robust = (1 + excess) ** -0.5  # Cauchy's loss
    rows = (lines * (weights * robust * size)[:, None]).reshape(*state.shape, -1)
    cost = CAUCHY_SCALE**2 * np.log1p(excess).sum((1, 2))
    gradient = (rows @ (residuals * robust).reshape(count, -1, 1))[..., 0]
    hessian = rows @ rows.swapaxes(1, 2)

    precision = np.pad(prior.precision()[hinges, hinges], (0, 1))
    precision[-1, -1] = SIZE_SIGMA**-2
    deviation = state - np.append(prior.MEAN_POSE[hinges], 0)
    deviation[:, WRIST] -= measurements.wrist
    seen = measurements.seen[
        :, None
    ]  # elsewhere the hand only glides from one detection to the next
    pull = deviation @ precision * seen
    low, high = prior.fit_limits()
    beyond = np.pad(angles - angles.clip(low[hinges], high[hinges]), ((0, 0), (0, 1))) / LIMIT_SIGMA
    hessian += precision * seen[..., None]
    hessian += np.eye(len(precision)) * (beyond != 0)[:, None] / LIMIT_SIGMA**2
    cost += (pull * deviation + beyond**2).sum(1)
    return _Quadratic(cost, gradient + pull + beyond / LIMIT_SIGMA, hessian)


def _best_sequence(
    candidates: Float[np.ndarray, "T starts U"],
    costs: Float[np.ndarray, "T starts"],
    frames: Int[np.ndarray, " T"],
) -> Float[np.ndarray, "T U"]:
    """The candidates that fit best and change least."""
    angles, gaps = (
        candidates[..., :-1] / VELOCITY_SIGMA[: candidates.shape[-1] - 1],
        np.diff(frames),
    )
    chosen = viterbi(
        costs, lambda t: np.square(angles[t - 1, :, None] - angles[t]).sum(-1) / gaps[t - 1]
    )
    return candidates[np.arange(len(candidates)), chosen]


def _smooth_step(state: Float[np.ndarray, "T U"], costs: _Quadratic) -> Float[np.ndarray, "T U"]:
    """One step of Gauss-Newton for all frames. Time couples three, so the system is banded."""
    (count, unknowns), gradient = state.shape, costs.gradient.copy()
    band = np.zeros((2 * unknowns + 1, count, unknowns))
    for below in range(unknowns):
        band[below, :, : unknowns - below] = costs.hessian.diagonal(-below, 1, 2)
    band[0] += STEP_SIGMA**-2
    for factors, sigmas in (((-1, 1), VELOCITY_SIGMA), ((1, -2, 1), ACCELERATION_SIGMA)):
        usual = np.append(sigmas[: unknowns - 1], sigmas[-1])
        spans = [slice(n, n + max(count - len(factors) + 1, 0)) for n in range(len(factors))]
        change = sum(factor * state[span] for factor, span in zip(factors, spans, strict=True))
        for n, span in enumerate(spans):
            gradient[span] += factors[n] * change / usual**2
            for lag in range(len(factors) - n):
                band[lag * unknowns, span] += factors[n] * factors[n + lag] / usual**2
    return -solve_banded(band.reshape(len(band), -1), gradient.ravel()).reshape(count, -1)
