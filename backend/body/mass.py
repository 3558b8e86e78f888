"""Where a body's mass is, from the volumes of its parts at one density."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..core.annotations import Float, Int
from .body_points import RestBody, part_of_vertex
from .mesh import load_mesh
from .skeleton import BODY_JOINTS


class Mass(NamedTuple):
    volumes: Float[np.ndarray, " 22"]  # cubic metres
    # The 22 parts' centres, then three vectors a part whose squares sum to its second moments.
    coefficients: Float[np.ndarray, "67 88"]

    @property
    def fractions(self) -> Float[np.ndarray, " 88"]:
        """The fraction of the body's mass that goes with each column of `coefficients`."""
        return np.concatenate([self.volumes, self.volumes.repeat(3)]) / self.volumes.sum()


@lru_cache(maxsize=4)
def mass_of(body: RestBody) -> Mass:
    triangles, members, seams = _closed_parts()
    vertices = body.vertices.astype(np.float64)
    corners = np.concatenate([vertices, seams @ vertices])[triangles]
    # Each triangle makes a tetrahedron with the origin; their signed sums are the part's.
    signed = members * (corners[:, 0] * np.cross(corners[:, 1], corners[:, 2])).sum(1) / 6
    volumes, sums = signed.sum(1), corners.sum(1)
    centres = signed @ sums / 4 / volumes[:, None]
    squares = corners.swapaxes(1, 2) @ corners + sums[:, :, None] * sums[:, None]
    moments = (signed @ squares.reshape(-1, 9)).reshape(-1, 3, 3) / 20 / volumes[:, None, None]
    variances, axes = np.linalg.eigh(moments - centres[:, :, None] * centres[:, None])
    vectors = (axes * np.sqrt(variances.clip(0))[:, None]).swapaxes(1, 2).reshape(-1, 3)
    bones = np.arange(BODY_JOINTS)
    coefficients = [
        body.point_coefficients(bones.tolist(), centres),
        body.vector_coefficients(bones.repeat(3).tolist(), vectors),
    ]
    return Mass(volumes, np.concatenate(coefficients, 1))


@cache
def _closed_parts() -> tuple[
    Int[np.ndarray, "F 3"], Float[np.ndarray, "22 F"], Float[np.ndarray, "S V"]
]:
    """The triangles, with caps where two parts meet; each part's ones; and the caps' centroids."""
    triangles, count = load_mesh().triangles, len(part_of_vertex())
    parts = part_of_vertex()[triangles[:, 0]]
    starts, ends, owners = triangles.ravel(), triangles[:, [1, 2, 0]].ravel(), parts.repeat(3)
    order = np.argsort(starts * count + ends)
    twins = order[np.searchsorted((starts * count + ends)[order], ends * count + starts)]
    on_seam = owners != owners[twins]
    starts, ends, owners = starts[on_seam], ends[on_seam], owners[on_seam]
    # Seams that touch share one centroid, so that the parts' caps meet with no gap between them.
    group = np.arange(count)
    while (group[starts] != group[ends]).any():
        np.minimum.at(group, starts, group[ends])
    cap = np.unique(group[starts], return_inverse=True)[1]
    centroids = np.zeros((cap.max() + 1, count))
    centroids[cap, starts] = 1
    caps = np.column_stack([ends, starts, count + cap])
    members = np.eye(BODY_JOINTS)[np.concatenate([parts, owners])].T
    return np.concatenate([triangles, caps]), members, centroids / centroids.sum(1, keepdims=True)
