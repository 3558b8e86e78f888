from itertools import product

import numpy as np
import pytest
from humor_backend.core.viterbi import viterbi


@pytest.mark.parametrize("seed", range(40))
def test_the_path_is_the_cheapest_of_all(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 5, 1 + seed % 6)
    unary = [rng.normal(size=count) for count in counts]
    pairwise = {t: rng.normal(size=counts[t - 1 : t + 1]) for t in range(1, len(counts))}

    def cost(path):
        transitions = sum(costs[path[t - 1], path[t]] for t, costs in pairwise.items())
        return transitions + sum(costs[state] for costs, state in zip(unary, path, strict=True))

    assert tuple(viterbi(unary, pairwise.get)) == min(product(*map(range, counts)), key=cost)
