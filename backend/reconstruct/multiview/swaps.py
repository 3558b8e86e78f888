"""Where one view has left and right the wrong way round, by what the others see."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...body.skeleton import KEYPOINT_NAMES, mirror_order
from ...core.resampling import RATE, runs
from ...core.rotations import length, perpendicular_part, unit
from ...core.viterbi import viterbi
from ...observations import Keypoints
from .alignment import Alignment
from .lifting import Lifted

_OWN, _TWINS = np.arange(len(KEYPOINT_NAMES)), np.array(mirror_order(KEYPOINT_NAMES))
_GROUPS = [
    np.array([name.endswith(parts) for name in KEYPOINT_NAMES])
    for parts in (("",), ("knee", "ankle", "toe", "heel"), ("elbow", "wrist"))
]
_SIGMA, _STEP_SIGMA = 0.06, 0.08  # metres: from another view's pose, and from the frame before
# In the costs' units, for each keypoint of a group: of a swapped frame, and of a swap's two ends.
_FRAME_COST, _SWITCH_COST, _STEP_WEIGHT = 0.2, 0.5, 3.0


class _Swap(NamedTuple):
    gain: float
    view: int
    group: Bool[np.ndarray, " 23"]
    start: float  # on the first view's clock
    end: float


def without_swaps(
    keypoints: Sequence[Keypoints],
    times: Sequence[Float[np.ndarray, " N"]],
    lifted: Sequence[Lifted],
    alignments: Sequence[Alignment],
) -> list[Keypoints]:
    """One entry for each view, whose `times` are on its own clock.

    Of two views that contradict each other, the one is wrong whose keypoints jump there.
    """
    views = [
        view._replace(
            times=view.times + aligned.offset,
            points=view.points @ aligned.rotation.T,
            predicted=view.predicted @ aligned.rotation.T,
        )
        for view, aligned in zip(lifted, alignments, strict=True)
    ]
    found = [swap for view in range(len(views)) for swap in _swaps(views, view)]
    mended, done = list(keypoints), []
    for swap in sorted(found, key=lambda swap: -swap.gain):
        if not any(_conflict(swap, other) for other in done):
            own = times[swap.view] + alignments[swap.view].offset
            frames = (swap.start <= own) & (own < swap.end)
            mended[swap.view] = mended[swap.view].with_sides_swapped(frames[:, None] & swap.group)
            done.append(swap)
    return mended


def _conflict(first: _Swap, second: _Swap) -> bool:
    return first.start < second.end and second.start < first.end and any(first.group & second.group)


def _swaps(views: list[Lifted], number: int) -> Iterator[_Swap]:
    own = views[number]
    points, sights = _centred(own.points), unit(own.points.mean(1, keepdims=True))
    others = [view.at(own.times) for view in views if view is not own]

    def costs(order: Int[np.ndarray, " 23"]) -> Float[np.ndarray, "2 T 23"]:
        """Against the other views, and against the frame before as it is."""
        moved, seen = points[:, order], np.minimum(own.confidence, own.confidence[:, _TWINS])

        def cauchy(targets: np.ndarray, sigmas: np.ndarray | float) -> np.ndarray:
            return np.log1p((length(perpendicular_part(moved - targets, sights)) / sigmas) ** 2)

        apart = sum(
            other.confidence
            * cauchy(_centred(other.predicted), np.hypot(_SIGMA, other.sigmas[..., 1]))
            for other in others
        )
        steps = np.roll(seen, 1, 0) * cauchy(np.roll(points, 1, 0), _STEP_SIGMA)
        return seen * np.array([apart, _STEP_WEIGHT * steps])

    changes = costs(_TWINS) - costs(_OWN)
    for group in _GROUPS:
        swapped, switched = changes[..., group].mean(-1) + np.array([[_FRAME_COST], [_SWITCH_COST]])
        switched[0] = 0
        states = viterbi(np.outer(swapped, [0, 1]), lambda t, s=switched: s[t] * (1 - np.eye(2)))
        for first, end in runs(states == 1):
            cost = swapped[first:end].sum() + switched[first] + switched[end : end + 1].sum()
            start, stop = own.times[0] + (np.array([first, end]) - 0.5) / RATE
            if swapped[first:end].sum() < 0:
                yield _Swap(-cost * group.sum(), number, group, start, stop)


def _centred(points: Float[np.ndarray, "T 23 3"]) -> Float[np.ndarray, "T 23 3"]:
    return points - points.mean(1, keepdims=True)
