"""Choosing one sequence of landmarks among each frame's hypotheses, by Viterbi."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..body.skeleton import KEYPOINT, LONG_BONES
from ..core.viterbi import viterbi
from .detector import Landmarks
from .mirroring import swapped_order, with_sides_swapped

LIMB_POINTS = sorted({KEYPOINT[name] for bone in LONG_BONES for name in bone})
# Lengths are fractions of the crop's side.
CROP_SIGMA, AGREEMENT_SIGMA, STEP_SIGMA = 0.1, 0.03, 0.04
DEPTH_WEIGHT = 0.12  # per metre of the 3D estimate; it tells the sides apart in a side view
CONFIDENCE_COST, SWAP_COST, MISSING_COST = 1.5, 1.0, 4.0
_SWAPS = ((False, False), (True, False), (False, True), (True, True))
_LIMB_ORDERS = np.array([swapped_order(*swap)[LIMB_POINTS] for swap in _SWAPS])


class _State(NamedTuple):
    landmarks: Landmarks | None  # none for a frame in which no hypothesis is believed
    cost: float


def select_hypotheses(
    hypotheses: Sequence[Sequence[Landmarks]], before: Landmarks | None, after: Landmarks | None
) -> list[Landmarks | None]:
    """For each frame, the chosen one merged with those that agree. The ends are held fixed."""
    frames = [[_State(before, 0)], *map(_states, hypotheses), [_State(after, 0)]]
    chosen = viterbi(
        [np.array([state.cost for state in states]) for states in frames],
        lambda frame: _step_costs(frames[frame - 1], frames[frame]),
    )
    best = [states[at].landmarks for states, at in zip(frames, chosen, strict=True)][1:-1]
    return [found and _merged(found, rest) for found, rest in zip(best, hypotheses, strict=True)]


def distances(first: Landmarks, others: Sequence[Landmarks]) -> Float[np.ndarray, " B"]:
    """With the sides as they are labelled."""
    return _labelled_distances([first], others)[0, 0]


def _own_cost(found: Landmarks) -> float:
    unconfident = 1 - found.confidence[LIMB_POINTS].mean() + 4 * (1 - found.presence)
    return float(np.log1p((found.crop_error / CROP_SIGMA) ** 2) + CONFIDENCE_COST * unconfident)


def _labelled_distances(
    first: Sequence[Landmarks], second: Sequence[Landmarks]
) -> Float[np.ndarray, "A 4 B"]:
    """The root mean square over the limbs' joints, for each labelling of the first ones' sides."""
    own = np.array([found.pixels[_LIMB_ORDERS] for found in first])
    gaps = own[:, :, None] - np.array([found.pixels[LIMB_POINTS] for found in second])
    sizes = np.array([found.region.size for found in first])[:, None, None]
    return np.sqrt((gaps**2).sum(-1).mean(-1)) / sizes


def _states(hypotheses: Sequence[Landmarks]) -> list[_State]:
    """Each hypothesis under each labelling of its sides. One that others agree with costs less."""
    states = [_State(None, MISSING_COST)]
    if not hypotheses:
        return states
    own = np.array([_own_cost(found) for found in hypotheses])
    gaps = _labelled_distances(hypotheses, hypotheses) / AGREEMENT_SIGMA
    support = np.average(1 / (1 + gaps**2), axis=-1, weights=np.exp(-own))
    costs = own[:, None] + SWAP_COST * np.any(_SWAPS, 1) - 0.5 * np.log(support)
    return states + [
        _State(with_sides_swapped(found, *swap), cost)
        for found, row in zip(hypotheses, costs.tolist(), strict=True)
        for swap, cost in zip(_SWAPS, row, strict=True)
    ]


def _step_costs(earlier: Sequence[_State], later: Sequence[_State]) -> Float[np.ndarray, "A B"]:
    sizes = [state.landmarks.region.size for state in (*earlier, *later) if state.landmarks]
    size = float(np.median(sizes)) if sizes else 1.0
    first, second = (np.array([_points(s.landmarks, size) for s in ss]) for ss in (earlier, later))
    steps = np.linalg.norm(first[:, None] - second, axis=-1) / STEP_SIGMA
    # Nearly linear, so that fast motion costs the same however it is divided among the frames.
    return np.nan_to_num(np.hypot(steps, 0.5).mean(-1), nan=MISSING_COST / 2)


def _points(found: Landmarks | None, size: float) -> Float[np.ndarray, "12 3"]:
    if found is None:
        return np.full((len(LIMB_POINTS), 3), np.nan)
    return np.c_[found.pixels / size, DEPTH_WEIGHT * found.estimate_3d[:, 2]][LIMB_POINTS]


def _merged(chosen: Landmarks, hypotheses: Sequence[Landmarks]) -> Landmarks:
    """A mean of good and bad hypotheses is bad, so each point takes only those near the chosen."""
    swaps = _labelled_distances(hypotheses, [chosen])[..., 0].argmin(1)
    aligned = [with_sides_swapped(f, *_SWAPS[at]) for f, at in zip(hypotheses, swaps, strict=True)]
    pixels = np.array([found.pixels for found in aligned])
    gaps = np.linalg.norm(pixels - chosen.pixels, axis=-1)
    weights = np.exp([[-_own_cost(found)] for found in aligned])
    near = weights * np.exp(-0.5 * (gaps / (AGREEMENT_SIGMA * chosen.region.size)) ** 2)
    near /= near.sum(0)
    return replace(
        chosen,
        pixels=np.einsum("hk,hkc->kc", near, pixels),
        confidence=(near * [found.confidence for found in aligned]).sum(0)
        * (chosen.confidence > 0),
        estimate_3d=np.einsum("hk,hkc->kc", near, [found.estimate_3d for found in aligned]),
        disagreement=(weights * gaps).sum(0) / weights.sum(),
    )
