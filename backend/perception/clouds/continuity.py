"""Choosing one guess a frame, and its left and right, so that the clip hangs together."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import median_filter

from ...body.ik import length
from ...body.skeleton import KEYPOINT_NAMES, mirror_order
from ...core.viterbi import viterbi
from .lift import Lifted

if TYPE_CHECKING:
    from jaxtyping import Float

_OWN, _TWINS = np.arange(len(KEYPOINT_NAMES)), np.array(mirror_order(KEYPOINT_NAMES))


def _swapping(*parts: str) -> np.ndarray:
    return np.where([name.endswith(parts) for name in KEYPOINT_NAMES], _TWINS, _OWN)


# The ways in which BlazePose mistakes sides, and what it costs to overrule it, in metres of misfit.
_ORDERS = np.array([_OWN, _TWINS, _swapping("knee", "ankle", "heel", "toe")])
OVERRULING = np.array([0, 0.015, 0.015])
JUMP = 0.4  # metres; a longer one between two looks counts no more
SPIKE = 0.12  # a point this far from where its neighbours in time put it is half trusted


def consistent_path(
    times: Float[np.ndarray, " K"], guesses: list[list[Lifted]]
) -> tuple[Float[np.ndarray, "K 23 3"], Float[np.ndarray, "K 23"], Float[np.ndarray, " K"]]:
    """Positions, confidences and misfits along the cheapest path, by Viterbi's algorithm."""
    positions = [np.concatenate([g.positions[_ORDERS] for g in frame]) for frame in guesses]
    confidence = [np.concatenate([g.confidence[_ORDERS] for g in frame]) for frame in guesses]
    misfits = [np.repeat([g.misfit for g in frame], len(_ORDERS)) for frame in guesses]
    costs = [misfit + np.resize(OVERRULING, len(misfit)) for misfit in misfits]

    def transition_costs(now: int) -> Float[np.ndarray, "previous current"]:
        moves = positions[now] - positions[now - 1][:, None]
        jumps = length(moves - np.median(moves, axis=2, keepdims=True)).clip(None, JUMP)
        both = (confidence[now] > 0) & (confidence[now - 1][:, None] > 0)
        jumps = (jumps * both).sum(-1) / np.maximum(both.sum(-1), 1)
        return jumps * min(0.1 / (times[now] - times[now - 1]), 1)

    path = viterbi(costs, transition_costs)
    chosen, trust, misfit = (
        np.array([options[state] for options, state in zip(values, path, strict=True)])
        for values in (positions, confidence, misfits)
    )
    return chosen, trust / (1 + (_spikes(chosen) / SPIKE) ** 2), misfit


def _spikes(positions: Float[np.ndarray, "K 23 3"]) -> Float[np.ndarray, "K 23"]:
    """The distance from the running median, which follows any steady movement exactly."""
    return length(positions - median_filter(positions, size=(5, 1, 1), mode="nearest"))
