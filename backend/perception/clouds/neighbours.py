"""Points and their neighbours: downsampling, local planes and clusters."""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

Cloud = Float[np.ndarray, "N 3"]


def voxel_downsample(points: Cloud, side: float) -> Cloud:
    """The mean of the points in each voxel."""
    return _voxel_means(points, side)[0]


def at_most(points: Cloud, count: int) -> Cloud:
    if len(points) <= count:
        return points
    return points[np.sort(np.random.default_rng(0).choice(len(points), count, replace=False))]


def clusters(points: Cloud, gap: float) -> Int[np.ndarray, " N"]:
    """A label for each point, shared by those that no gap of this width parts."""
    nodes, owner = _voxel_means(points, gap / 2)
    first, second = KDTree(nodes).query_pairs(gap, output_type="ndarray").T
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(nodes),) * 2)
    return connected_components(links, directed=False)[1][owner]


def local_planes(
    cloud: Cloud, points: Float[np.ndarray, "M 3"], neighbours: int
) -> tuple[Float[np.ndarray, "M 3"], Float[np.ndarray, "M 3"], Float[np.ndarray, " M"]]:
    """Around each point: the cloud's centroid, its normal of either sign, and its thickness."""
    near = cloud[np.asarray(KDTree(cloud).query(points, neighbours)[1])]
    around = near - near.mean(1, keepdims=True)
    variances, axes = np.linalg.eigh(around.swapaxes(1, 2) @ around / neighbours)
    return near.mean(1), axes[..., 0], np.sqrt(variances[:, 0].clip(0))


def _voxel_means(points: Cloud, side: float) -> tuple[Cloud, Int[np.ndarray, " N"]]:
    x, y, z = np.floor(points.T / side).astype(np.int64) & (2**21 - 1)
    _, owner, counts = np.unique(x << 42 | y << 21 | z, return_inverse=True, return_counts=True)
    return np.stack([np.bincount(owner, axis) / counts for axis in points.T], -1), owner
