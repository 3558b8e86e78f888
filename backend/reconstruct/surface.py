"""For each scanned point, the position on the body's surface that it most likely shows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..body.kinematics import forward_kinematics
from ..body.mesh import load_mesh, skin, with_relaxed_hands
from ..body.shape import Shape, rest_vertices
from ..body.skeleton import BODY_JOINTS, PARENTS
from ..core.annotations import Bool, Float, Int
from ..core.rotations import length, perpendicular_part, rotate, unit
from ..render.rasterise import vertex_normals

# The surface is a set of discs of this radius, in metres, whose centres lie at least as far apart.
DISC_RADIUS = 0.025
GRAZING = -0.1  # a disc that faces just away from the sensor still shows its near edge


class Matches(NamedTuple):
    joints: Int[np.ndarray, "T N"]  # the body joint that mainly carries each point
    points: Float[np.ndarray, "T N 3"]
    normals: Float[np.ndarray, "T N 3"]


def match_surface(
    points: Float[np.ndarray, "T N 3"],
    valid: Bool[np.ndarray, "T N"],
    positions: Float[np.ndarray, "T 22 3"],
    world_rotations: Float[np.ndarray, "T 22 3 3"],
    rest_joints: Float[np.ndarray, "52 3"],
    sensor: Float[np.ndarray, " 3"],
) -> Matches:
    """The nearest points of the posed default body, of those that face the sensor.

    A point that is not valid is matched to itself, on the pelvis, with a normal of zero.
    """
    rest_centres, rest_normals = _rest_discs(rest_joints)
    weights = _disc_weights()
    bones = weights.argmax(1)
    shifts = positions - rotate(world_rotations, rest_joints[:BODY_JOINTS])
    matches = Matches(np.zeros(valid.shape, int), points.astype(float), np.zeros(points.shape))
    for frame in np.flatnonzero(valid.any(1)):
        blended = (weights @ world_rotations[frame].reshape(-1, 9)).reshape(-1, 3, 3)
        centres = np.einsum("dab,db->da", blended, rest_centres) + weights @ shifts[frame]
        normals = unit(np.einsum("dab,db->da", blended, rest_normals))
        facing = np.flatnonzero(np.einsum("da,da->d", normals, unit(sensor - centres)) > GRAZING)
        seen, shown = points[frame, valid[frame]], centres[facing]
        nearest = facing[(0.5 * (shown**2).sum(1) - seen @ shown.T).argmin(1)]
        along = perpendicular_part(seen - centres[nearest], normals[nearest])
        along *= DISC_RADIUS / np.maximum(length(along), DISC_RADIUS)[:, None]
        matches.joints[frame, valid[frame]] = bones[nearest]
        matches.points[frame, valid[frame]] = centres[nearest] + along
        matches.normals[frame, valid[frame]] = normals[nearest]
    return matches


def _rest_discs(
    rest_joints: Float[np.ndarray, "52 3"],
) -> tuple[Float[np.ndarray, "D 3"], Float[np.ndarray, "D 3"]]:
    """Centres and normals on the T-posed body, with its hands at ease."""
    rotations = with_relaxed_hands(np.tile(np.eye(3), (BODY_JOINTS, 1, 1)))
    posed = forward_kinematics(rotations, rest_joints[0], rest_joints)
    vertices = skin(rest_vertices(Shape(), rest_joints), rest_joints, *posed).astype(float)
    chosen = _disc_vertices()
    return vertices[chosen], vertex_normals(vertices, load_mesh().triangles)[chosen]


@cache
def _disc_vertices() -> list[int]:
    """Evenly spread vertices: each is the furthest from all before it."""
    vertices = np.ascontiguousarray(rest_vertices(Shape()).T, np.float32)
    chosen, gaps = [], np.full(vertices.shape[1], np.inf, np.float32)
    while gaps[furthest := int(gaps.argmax())] > DISC_RADIUS**2:
        chosen.append(furthest)
        gaps = np.minimum(gaps, ((vertices - vertices[:, furthest, None]) ** 2).sum(0))
    return chosen


@cache
def _disc_weights() -> Float[np.ndarray, "D 22"]:
    """Skin weights, with the fingers' given to their wrists."""
    weights = load_mesh().dense_weights[_disc_vertices()].astype(float)
    for joint in reversed(range(BODY_JOINTS, len(PARENTS))):
        weights[:, PARENTS[joint]] += weights[:, joint]
    return np.ascontiguousarray(weights[:, :BODY_JOINTS])
