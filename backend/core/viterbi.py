"""The cheapest sequence of states, one a frame."""

from collections.abc import Callable, Sequence

import numpy as np

from .annotations import Float, Int


def viterbi(
    unary: Sequence[Float[np.ndarray, " states"]] | Float[np.ndarray, "T states"],
    pairwise: Callable[[int], Float[np.ndarray, "previous current"]],
) -> Int[np.ndarray, " T"]:
    """Each frame's state. Frames may differ in their number of states; there is at least one frame.

    `pairwise(t)` holds the costs of going from frame t - 1 to frame t.
    """
    total, backpointers = unary[0], []
    for frame in range(1, len(unary)):
        costs = total[:, None] + pairwise(frame)
        backpointers.append(costs.argmin(0))
        total = costs.min(0) + unary[frame]
    states = [total.argmin()]
    for previous in reversed(backpointers):
        states.append(previous[states[-1]])
    return np.array(states[::-1])
