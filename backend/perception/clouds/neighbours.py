"""Points and their neighbours: thinning them, their local planes, and which hang together."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

if TYPE_CHECKING:
    from jaxtyping import Float, Int


def _cube_keys(points: Float[np.ndarray, "N 3"], side: float) -> Int[np.ndarray, " N"]:
    """A number for the cube that each point lies in."""
    x, y, z = np.floor(points.T / side).astype(np.int64) & (2**21 - 1)
    return x << 42 | y << 21 | z


def thinned(points: Float[np.ndarray, "N 3"], side: float) -> Float[np.ndarray, "M 3"]:
    """The mean of the points in each cube."""
    return _means(points, side)[0]


def at_most(points: Float[np.ndarray, "N 3"], count: int) -> Float[np.ndarray, "M 3"]:
    if len(points) <= count:
        return points
    return points[np.sort(np.random.default_rng(0).choice(len(points), count, replace=False))]


def clusters(points: Float[np.ndarray, "N 3"], gap: float) -> Int[np.ndarray, " N"]:
    """A label for each point, shared by those that no gap of this width parts."""
    nodes, owner = _means(points, gap / 2)
    first, second = KDTree(nodes).query_pairs(gap, output_type="ndarray").T
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(nodes),) * 2)
    return connected_components(links, directed=False)[1][owner]


def local_planes(
    cloud: Float[np.ndarray, "N 3"], points: Float[np.ndarray, "M 3"], neighbours: int
) -> tuple[Float[np.ndarray, "M 3"], Float[np.ndarray, "M 3"], Float[np.ndarray, " M"]]:
    """Around each point: the cloud's middle, its normal of either sign, and its thickness."""
    near = cloud[np.asarray(KDTree(cloud).query(points, neighbours)[1])]
    around = near - near.mean(1, keepdims=True)
    variances, axes = np.linalg.eigh(around.swapaxes(1, 2) @ around / neighbours)
    return near.mean(1), axes[..., 0], np.sqrt(variances[:, 0].clip(0))


def _means(
    points: Float[np.ndarray, "N 3"], side: float
) -> tuple[Float[np.ndarray, "M 3"], Int[np.ndarray, " N"]]:
    _, owner, counts = np.unique(_cube_keys(points, side), return_inverse=True, return_counts=True)
    return np.stack([np.bincount(owner, axis) / counts for axis in points.T], -1), owner
