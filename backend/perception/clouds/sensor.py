"""Where the sensor stood, told from the clouds themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...body.ik import X, Y, Z, length
from ...body.kinematics import rotate
from ...core.rotations import swing, unit
from ...observations import Observations
from .neighbours import at_most, local_planes
from .planes import heights

if TYPE_CHECKING:
    from jaxtyping import Float

    Cloud = Float[np.ndarray, "N 3"]
    Place = Float[np.ndarray, " 3"]

MIN_POINTS = 100  # in a frame that is worth a look
USUAL_DISTANCE = 3.5
NEAREST = 0.7  # metres from the person's middle
SINGLE_LAYER = 0.008  # the share of points that may hide others at the true place


def from_the_sensor(observations: Observations) -> Observations:
    """With clouds and floor shifted so that the sensor lies at the origin."""
    if not observations.clouds or observations.keypoints:
        return observations
    sensor, floor = find_sensor(observations.clouds), observations.floor
    if not sensor.any():
        return observations
    return replace(
        observations,
        clouds=tuple(cloud - sensor.astype(cloud.dtype) for cloud in observations.clouds),
        floor=None if floor is None else np.append(floor[:3], heights(sensor, floor)),
        markers=observations.markers
        and replace(observations.markers, positions=observations.markers.positions - sensor),
    )


def find_sensor(clouds: Sequence[Cloud]) -> Place:
    """The origin if the clouds look right from there, or else the place that they look best from.

    From the sensor, no point hides another, and the surface bulges towards it.
    """
    seen = [cloud for cloud in clouds if len(cloud) >= MIN_POINTS]
    sample = [at_most(cloud, 3000).astype(float) for cloud in seen[:: len(seen) // 8 + 1]]
    origin = np.zeros(3)
    if not sample:
        return origin
    middles = np.array([cloud.mean(0) for cloud in sample])
    bulges = np.array([_bulge(cloud) for cloud in sample])
    in_front = (unit(-middles) * bulges).sum(1).mean() > 0.3 and length(middles).min() > NEAREST
    if in_front and _overlap(sample, origin) < SINGLE_LAYER:
        return origin

    centre, towards = middles.mean(0), unit(bulges.mean(0))
    distance = USUAL_DISTANCE + length(middles - centre).max()
    steps = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, 1], [1, -1], [-1, -1]])
    for angle in (0.3, 0.3, 0.15, 0.15, 0.07, 0.07, 0.03):
        options = unit(rotate(swing(Z, towards), Z + angle * steps @ [X, Y]))
        towards = min(options, key=lambda option: _overlap(sample, centre + distance * option))
        if angle < 0.1:
            places = centre + np.outer([1, 0.8, 1.25], distance * towards)
            distance = length(min(places, key=lambda place: _overlap(sample, place)) - centre)
    return centre + distance * towards


def _bulge(cloud: Cloud) -> Place:
    """The mean outward direction: on a round body, a point stands out from its neighbours."""
    points = cloud[:: len(cloud) // 500 + 1]
    middles, normals, _ = local_planes(cloud, points, max(len(cloud) // 80, 10))
    return unit((normals * np.sign(((points - middles) * normals).sum(1))[:, None]).mean(0))


def _overlap(clouds: list[Cloud], sensor: Place) -> float:
    """The share of points that lie well behind another one."""
    shares = []
    for cloud in clouds:
        ahead = cloud.mean(0) - sensor
        seen = (cloud - sensor) @ swing(Z, ahead)
        rays = seen[:, :2] / np.maximum(seen[:, 2:], 0.1)
        cells = np.floor(rays * length(ahead) / 0.01) @ [1, 2**20]
        order = np.argsort(cells)
        same = np.diff(cells[order]) == 0
        shares.append(np.mean(same & (np.abs(np.diff(seen[order, 2])) > 0.05)))
    return float(np.mean(shares))
