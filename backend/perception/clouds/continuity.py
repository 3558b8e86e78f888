"""Choosing one hypothesis a frame, and its left and right, for a temporally consistent clip."""

import numpy as np
from jaxtyping import Float
from scipy.ndimage import median_filter

from ...body.skeleton import KEYPOINT_NAMES, mirror_order
from ...core.rotations import length
from ...core.viterbi import viterbi
from .lift import LiftedPose

_OWN, _MIRRORED = np.arange(len(KEYPOINT_NAMES)), np.array(mirror_order(KEYPOINT_NAMES))


def _swapping(*parts: str) -> np.ndarray:
    return np.where([name.endswith(parts) for name in KEYPOINT_NAMES], _MIRRORED, _OWN)


# A detector's left-right confusions, and the cost of assuming each, in metres of fit error.
_ORDERS = np.array([_OWN, _MIRRORED, _swapping("knee", "ankle", "heel", "toe")])
SWAP_COSTS = np.array([0, 0.015, 0.015])
JUMP = 0.4  # metres; a longer one between two frames counts no more
SPIKE = 0.12  # a point this far from where its neighbours in time put it has half its confidence


def consistent_sequence(
    times: Float[np.ndarray, " K"], hypotheses: list[list[LiftedPose]]
) -> tuple[Float[np.ndarray, "K 23 3"], Float[np.ndarray, "K 23"], Float[np.ndarray, " K"]]:
    """Positions, confidences and fit errors of the cheapest sequence, by Viterbi's algorithm."""
    positions = [
        np.concatenate([pose.positions[_ORDERS] for pose in frame]) for frame in hypotheses
    ]
    confidence = [
        np.concatenate([pose.confidence[_ORDERS] for pose in frame]) for frame in hypotheses
    ]
    errors = [np.repeat([pose.error for pose in frame], len(_ORDERS)) for frame in hypotheses]
    costs = [error + np.resize(SWAP_COSTS, len(error)) for error in errors]

    def transition_costs(now: int) -> Float[np.ndarray, "previous current"]:
        moves = positions[now] - positions[now - 1][:, None]
        jumps = length(moves - np.median(moves, axis=2, keepdims=True)).clip(None, JUMP)
        both = (confidence[now] > 0) & (confidence[now - 1][:, None] > 0)
        jumps = (jumps * both).sum(-1) / np.maximum(both.sum(-1), 1)
        return jumps * min(0.1 / (times[now] - times[now - 1]), 1)

    states = viterbi(costs, transition_costs)
    chosen, scores, error = (
        np.array([options[state] for options, state in zip(values, states, strict=True)])
        for values in (positions, confidence, errors)
    )
    return chosen, scores / (1 + (_spikes(chosen) / SPIKE) ** 2), error


def _spikes(positions: Float[np.ndarray, "K 23 3"]) -> Float[np.ndarray, "K 23"]:
    """The distance from the running median, which follows any steady movement exactly."""
    return length(positions - median_filter(positions, size=(5, 1, 1), mode="nearest"))
