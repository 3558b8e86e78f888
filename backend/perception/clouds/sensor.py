"""Where the sensor stood, estimated from the clouds themselves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float

from ...core.rotations import X, Y, Z, length, rotate, swing, unit
from ...observations import Observations
from .neighbours import Cloud, at_most, local_planes
from .planes import heights

Position = Float[np.ndarray, " 3"]

MIN_POINTS = 100  # in a frame that is worth using
USUAL_DISTANCE = 3.5
NEAREST = 0.7  # metres from the person's middle
SINGLE_LAYER = 0.008  # the fraction of points that may hide others at the true position
# Occlusion alone hardly changes over a wide cone where no limb hides another. This weighs, against
# it, the squared angle in radians from the surface's mean normal.
NORMAL_PRIOR_WEIGHT = 0.1


def centred_on_sensor(observations: Observations) -> Observations:
    """With clouds and floor shifted so that the sensor lies at the origin."""
    if not observations.clouds or observations.keypoints:
        return observations
    sensor, floor = find_sensor(observations.clouds), observations.floor
    if not sensor.any():
        return observations
    clouds = tuple(cloud - sensor.astype(cloud.dtype) for cloud in observations.clouds)
    floor = None if floor is None else np.append(floor[:3], heights(sensor, floor))
    if markers := observations.markers:
        markers = replace(markers, positions=markers.positions - sensor)
    return replace(observations, clouds=clouds, floor=floor, markers=markers)


def find_sensor(clouds: Sequence[Cloud]) -> Position:
    """The origin if the clouds look right from there, or else the position that suits them best.

    From the sensor, no point hides another, and the surface bulges towards it.
    """
    seen = [cloud for cloud in clouds if len(cloud) >= MIN_POINTS]
    sample = [at_most(cloud, 3000).astype(float) for cloud in seen[:: len(seen) // 8 + 1]]
    origin = np.zeros(3)
    if not sample:
        return origin
    centroids = np.array([cloud.mean(0) for cloud in sample])
    outward = np.array([_mean_normal(cloud) for cloud in sample])
    in_front = (unit(-centroids) * outward).sum(1).mean() > 0.3
    is_clear = length(centroids).min() > NEAREST
    if in_front and is_clear and _occlusion(sample, origin, cell=0.01, gap=0.05) < SINGLE_LAYER:
        return origin

    centre, normal = centroids.mean(0), unit(outward.mean(0))
    towards, distance = normal, USUAL_DISTANCE + length(centroids - centre).max()
    steps = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]])
    for angle in (0.3, 0.3, 0.15, 0.15, 0.07, 0.07, 0.03):
        options = unit(rotate(swing(Z, towards), Z + angle * steps @ [X, Y]))
        costs = [_occlusion(sample, centre + distance * option) for option in options]
        towards = options[np.argmin(costs + NORMAL_PRIOR_WEIGHT * length(options - normal) ** 2)]
        if angle < 0.1:
            positions = centre + np.outer([1, 0.8, 1.25], distance * towards)
            distance = length(min(positions, key=partial(_occlusion, sample)) - centre)
    return centre + distance * towards


def _mean_normal(cloud: Cloud) -> Position:
    """The mean outward direction: on a round body, a point stands out from its neighbours."""
    points = cloud[:: len(cloud) // 500 + 1]
    centroids, normals, _ = local_planes(cloud, points, max(len(cloud) // 80, 10))
    return unit((normals * np.sign(((points - centroids) * normals).sum(1))[:, None]).mean(0))


def _occlusion(
    clouds: list[Cloud], sensor: Position, cell: float = 0.007, gap: float = 0.012
) -> float:
    """The fraction of points that lie `gap` metres behind another one in their cell of the view."""
    fractions = []
    for cloud in clouds:
        ahead = cloud.mean(0) - sensor
        seen = (cloud - sensor) @ swing(Z, ahead)
        rays = seen[:, :2] / np.maximum(seen[:, 2:], 0.1)
        cells = np.floor(rays * length(ahead) / cell) @ [1, 2**20]
        order = np.argsort(cells)
        same = np.diff(cells[order]) == 0
        fractions.append(np.mean(same & (np.abs(np.diff(seen[order, 2])) > gap)))
    return float(np.mean(fractions))
