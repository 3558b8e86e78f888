"""Segmenting the person in a fixed sensor's scans of a room."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from scipy.spatial import KDTree

from .neighbours import Cloud, at_most, clusters, local_planes, voxel_downsample
from .planes import SPACING, THICKNESS, Plane, heights, room_planes

MAX_POINTS = 3000  # of a person, in one frame
MAX_ROOM_POINTS = 40_000
FINE_SPACING = 0.015
GAP = 0.12  # things further apart are different things
REACH = 0.35  # but an arm may show this far from the body that hides its shoulder
SAME_POSITION = 0.06
SIZE_RANGE = (0.5, 3.2)  # the diagonal of a person's box
MIN_POINTS = 30
SPECK_HEIGHT, SPECK_REACH = 0.08, 0.16
TOUCHING = 0.15
FLAT = 0.012  # a patch of furniture, as wide as a hand is long, is thinner than this


@dataclass(frozen=True, eq=False)
class Room:
    planes: list[Plane]
    furniture: KDTree
    floor: Plane | None = None

    def person_in(self, scan: Cloud, last_seen: Cloud | None = None) -> Cloud:
        """The person's points, or none. Of several people, the one who was seen last."""
        points = voxel_downsample(_clear_of(self.planes, scan), FINE_SPACING)
        points = at_most(points, 5 * MAX_ROOM_POINTS)
        points = self._without_specks(points[~_near(points, self.furniture, SAME_POSITION)])
        weights = np.ones(len(points))
        if last_seen is not None:
            weights += 10 * _near(points, KDTree(last_seen), REACH)
        return at_most(points[_person(points, weights)], MAX_POINTS).astype(np.float32)

    def _without_specks(self, points: Cloud) -> Cloud:
        """Noise lifts bits of floor and wall off their planes. Unlike a foot, they lead nowhere."""
        clear = _clear_of(self.planes, points, SPECK_HEIGHT)
        return points[_near(points, KDTree(clear), SPECK_REACH)] if self.planes else points


def coarse(scan: Cloud) -> Cloud:
    """As much of a scan as `estimate_room` needs."""
    return at_most(voxel_downsample(scan, SPACING), MAX_ROOM_POINTS)


def estimate_room(scans: list[Cloud], tick: Callable[[], None]) -> Room:
    """What is not the person, from a dozen or two coarse scans spread over the clip."""
    planes = room_planes(max(scans, key=len))
    scans = [_clear_of(planes, scan) for scan in scans]
    trees = [KDTree(scan) for scan in scans]
    people, furniture = [], []
    for scan in scans:
        tick()
        stillness = np.mean([_near(scan, tree, SAME_POSITION) for tree in trees], 0)
        # The person is what moves; if nothing does, the largest rounded thing of their size.
        person = scan[_person(scan, (1 - stillness) ** 2 + 0.05 * _rounded(scan))]
        people += [person] if len(person) else []
        # Somebody who stands still is never far from themselves, so they do not become furniture.
        furniture.append(scan[(stillness > 0.6) & ~_near(scan, KDTree(person), REACH)])
    still = _mostly_apart(furniture)
    return Room(planes, KDTree(still), _floor(planes, people))


def _mostly_apart(furniture: list[Cloud]) -> Cloud:
    """What several scans agree on: in one alone, the wrong thing may be taken for the person."""
    points = voxel_downsample(np.concatenate(furniture), SPACING / 2)
    votes = np.sum([_near(points, KDTree(cloud), SAME_POSITION) for cloud in furniture], 0)
    return points[votes >= len(furniture) / 4]


def _clear_of(planes: list[Plane], points: Cloud, margin: float = THICKNESS) -> Cloud:
    for plane in planes:
        points = points[heights(points, plane) > margin]
    return points


def _near(points: Cloud, others: KDTree, reach: float) -> Bool[np.ndarray, " N"]:
    return np.isfinite(others.query(points, distance_upper_bound=reach)[0])


def _rounded(points: Cloud) -> Bool[np.ndarray, " N"]:
    if len(points) < MIN_POINTS:
        return np.zeros(len(points), bool)
    return local_planes(points, points, 16)[2] > FLAT


def _person(points: Cloud, weights: Float[np.ndarray, " N"]) -> Bool[np.ndarray, " N"]:
    """The heaviest cluster of a person's size, with the pieces that lie around it."""
    if len(points) < MIN_POINTS:
        return np.zeros(len(points), bool)
    labels = clusters(points, GAP)
    sizes = np.bincount(labels)
    for label in np.argsort(-np.bincount(labels, weights))[:8]:
        own = labels == label
        around = np.bincount(labels, _near(points, KDTree(points[own]), REACH))
        pieces = (around > 0.2 * sizes) & (sizes >= 4)
        for chosen in (pieces[labels], own):
            if chosen.sum() >= MIN_POINTS:
                size = np.linalg.norm(np.ptp(points[chosen], axis=0))
                if SIZE_RANGE[0] <= size <= SIZE_RANGE[1]:
                    return chosen
    return np.zeros(len(points), bool)


def _floor(planes: list[Plane], people: list[Cloud]) -> Plane | None:
    """Of the planes that the person mostly touches, the one that they rise highest from."""
    floor, highest = None, 0.0
    for plane in planes if people else ():
        spans = np.array([np.quantile(heights(person, plane), [0.005, 1]) for person in people])
        if np.quantile(spans[:, 0], 0.6) < TOUCHING and spans[:, 1].mean() > highest:
            floor, highest = plane, spans[:, 1].mean()
    return floor
