"""Fitting one hand's hinges to its keypoints over time.

A picture leaves open which way a palm faces, so each frame is first fitted from several starts.
The calmest path through those answers then starts one smooth fit of all frames.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from ...core.resampling import resample
from . import prior
from .anatomy import HINGES, PALM, WRIST, Hand

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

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
_UNKNOWNS = len(HINGES) + 1  # the last is the logarithm of the hand's size

ERROR = 0.008  # metres, in a line of weight 1
DOUBT_FROM = 4.0  # errors; a line that is further off counts less and less
SIZE_SPREAD, LIMIT_GIVE, STRIDE = 0.12, np.radians(3), 0.5
# The usual change from one frame to the next, and the usual change in that.
STEP = np.append(np.radians([10] * 3 + [14] * 21), 0.01)
SWERVE = np.append(np.radians([2.5] * 3 + [4.5] * 21), 0.01)
FRAME_STEPS, SMOOTH_STEPS = 5, 6
FRAMES_AT_ONCE = 96  # so that the slopes stay in the CPU's cache
_STARTS = [
    prior.USUAL + prior.curl((bend, bend, bend / 2)) + prior.angles(wrist_roll=roll)
    for roll in (-110, 0, 110)
    for bend in (-25, 35)
]


class Evidence(NamedTuple):
    """One hand's keypoints in some frame of reference, which may differ from frame to frame."""

    lines: Float[np.ndarray, "T 31 3"]  # metres, up to one scale for the clip
    weights: Float[np.ndarray, "T 31 3"]  # 0 where nothing is known
    base: Float[np.ndarray, "T 3 3"]  # from a left forearm's frame; mirrored for a right hand
    wrist: Float[np.ndarray, "T 3"]  # the angles that the body's fit guessed

    @property
    def seen(self) -> Bool[np.ndarray, " T"]:
        return self.weights.max((1, 2)) > 0

    def select(self, frames: slice | np.ndarray) -> Evidence:
        return Evidence(*(part[frames] for part in self))


class _Quadratic(NamedTuple):
    """Each frame's cost, to second order."""

    cost: Float[np.ndarray, " T"]
    slope: Float[np.ndarray, "T 25"]
    curvature: Float[np.ndarray, "T 25 25"]


def lines_of(points: Float[np.ndarray, "*batch 21 C"]) -> Float[np.ndarray, "*batch 31 C"]:
    return points[..., LINES[:, 1], :] - points[..., LINES[:, 0], :]


def fit_hand(
    hand: Hand, evidence: Evidence, progress: Callable[[float], None]
) -> Float[np.ndarray, "T 24"]:
    """The angles in consecutive frames, of which at least one was seen. Gaps are bridged."""
    evidence, frames = _at_our_size(hand, evidence), np.flatnonzero(evidence.seen)
    answers, costs = fit_frames(hand, evidence.select(frames), lambda done: progress(0.85 * done))
    state = resample(frames, _calmest(answers, costs, frames), np.arange(len(evidence.lines)))
    for step in range(SMOOTH_STEPS):
        parts = []
        for chunk in _chunks(len(state)):
            progress(0.85 + 0.15 * step / SMOOTH_STEPS)
            parts.append(_quadratic(hand, evidence.select(chunk), state[chunk]))
        state += _smooth_step(state, _Quadratic(*map(np.concatenate, zip(*parts, strict=True))))
    return state[:, :-1]


def fit_frames(
    hand: Hand, evidence: Evidence, progress: Callable[[float], None]
) -> tuple[Float[np.ndarray, "T starts 25"], Float[np.ndarray, "T starts"]]:
    """Each frame by itself: the answer from every start, and its cost."""
    count = len(evidence.lines)
    frames = np.repeat(np.arange(count), len(_STARTS))
    states = np.tile(np.pad(_STARTS, ((0, 0), (0, 1))), (count, 1))
    costs, damping = np.zeros(len(frames)), np.eye(_UNKNOWNS) / STRIDE**2
    for chunk in _chunks(len(frames)):
        progress(chunk.start / len(frames))
        part = evidence.select(frames[chunk])
        for _ in range(FRAME_STEPS):
            _, slope, curvature = _quadratic(hand, part, states[chunk])
            states[chunk] -= np.linalg.solve(curvature + damping, slope[..., None])[..., 0]
        costs[chunk] = _quadratic(hand, part, states[chunk]).cost
    return states.reshape(count, -1, _UNKNOWNS), costs.reshape(count, -1)


def _chunks(count: int) -> list[slice]:
    return [slice(first, first + FRAMES_AT_ONCE) for first in range(0, count, FRAMES_AT_ONCE)]


def _at_our_size(hand: Hand, evidence: Evidence) -> Evidence:
    """Of the palm's lines, one is nearly always seen at its full length."""
    seen = evidence.select(evidence.seen)
    ours = np.linalg.norm(lines_of(hand.keypoints)[_PALM_LINES], axis=-1)
    theirs = np.linalg.norm((seen.lines * (seen.weights > 0))[:, _PALM_LINES], axis=-1)
    ratios = (theirs / ours)[:, ours > ours.max() / 2].max(1)
    ratios = ratios[ratios > 0]
    return evidence._replace(lines=evidence.lines / (np.median(ratios) if len(ratios) else 1))


def _quadratic(hand: Hand, evidence: Evidence, state: Float[np.ndarray, "T 25"]) -> _Quadratic:
    count, angles, size = len(state), state[:, :-1], np.exp(state[:, -1, None, None])
    points, slopes = hand.posed(angles, evidence.base)
    lines = lines_of(np.concatenate([slopes, points[:, None]], 1))
    weights = evidence.weights / ERROR
    misses = (lines[:, -1] * size - evidence.lines) * weights
    excess = np.square(misses).sum(-1, keepdims=True) / DOUBT_FROM**2
    trust = (1 + excess) ** -0.5  # Cauchy's loss
    rows = (lines * (weights * trust * size)[:, None]).reshape(count, _UNKNOWNS, -1)
    cost = DOUBT_FROM**2 * np.log1p(excess).sum((1, 2))
    slope = (rows @ (misses * trust).reshape(count, -1, 1))[..., 0]
    curvature = rows @ rows.swapaxes(1, 2)

    precision = np.pad(prior.precision(), (0, 1))
    precision[-1, -1] = SIZE_SPREAD**-2
    unusual = state - np.append(prior.USUAL, 0)
    unusual[:, WRIST] -= evidence.wrist
    seen = evidence.seen[:, None]  # elsewhere the hand only glides from one sighting to the next
    pull = unusual @ precision * seen
    beyond = np.pad(angles - angles.clip(*prior.reach()), ((0, 0), (0, 1))) / LIMIT_GIVE
    curvature += precision * seen[..., None]
    curvature += np.eye(_UNKNOWNS) * (beyond != 0)[:, None] / LIMIT_GIVE**2
    cost += (pull * unusual + beyond**2).sum(1)
    return _Quadratic(cost, slope + pull + beyond / LIMIT_GIVE, curvature)


def _calmest(
    answers: Float[np.ndarray, "T starts 25"],
    costs: Float[np.ndarray, "T starts"],
    frames: Int[np.ndarray, " T"],
) -> Float[np.ndarray, "T 25"]:
    """Viterbi's path: the answers that fit best and change least."""
    total, came_from = costs[0], []
    angles = (answers / STEP)[..., :-1]
    for now, gap in enumerate(np.diff(frames), 1):
        jumps = np.square(angles[now, :, None] - angles[now - 1]).sum(-1) / gap
        came_from.append((total + jumps).argmin(1))
        total = (total + jumps).min(1) + costs[now]
    path = [total.argmin()]
    for earlier in reversed(came_from):
        path.append(earlier[path[-1]])
    return answers[np.arange(len(answers)), path[::-1]]


def _smooth_step(state: Float[np.ndarray, "T 25"], costs: _Quadratic) -> Float[np.ndarray, "T 25"]:
    """One step of Gauss-Newton for all frames. Time couples three, so the system is banded."""
    count, slope = len(state), costs.slope.copy()
    band = np.zeros((2 * _UNKNOWNS + 1, count, _UNKNOWNS))
    for below in range(_UNKNOWNS):
        band[below, :, : _UNKNOWNS - below] = costs.curvature.diagonal(-below, 1, 2)
    band[0] += STRIDE**-2
    for factors, usual in (((-1, 1), STEP), ((1, -2, 1), SWERVE)):
        spans = [slice(n, n + max(count - len(factors) + 1, 0)) for n in range(len(factors))]
        change = sum(factor * state[span] for factor, span in zip(factors, spans, strict=True))
        for n, span in enumerate(spans):
            slope[span] += factors[n] * change / usual**2
            for lag in range(len(factors) - n):
                band[lag * _UNKNOWNS, span] += factors[n] * factors[n + lag] / usual**2
    band = band.reshape(len(band), -1)[: count * _UNKNOWNS]
    return -solveh_banded(band, slope.ravel(), lower=True).reshape(count, -1)
