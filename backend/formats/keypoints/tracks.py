"""Tracking people through frames that list their points in any order."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment

from .anatomy import extent

Person = Float[np.ndarray, "K D"]  # in an image or in space; NaN where a point is missing

Rows = dict[int, int]  # one person's rows of `people`, by frame

MAX_PEOPLE = 10  # in a frame and in all: the most prominent are kept
MEMORY_SECONDS = 1.0  # a track ends when it has not been seen for this long
MIN_RETURN_SECONDS = 0.3  # anything briefer is taken for a false detection
RETURN_SIZE_RATIO = 1.5
_NO_MATCH = 1.0  # in units of how far a person can have moved


@dataclass
class _Track:
    last: Person
    time: float
    size: float
    velocity: Float[np.ndarray, " D"]
    rows: Rows = field(default_factory=dict)

    def cost(self, person: Person, time: float) -> float:
        seconds = time - self.time
        steps = _steps(self.last, person) - self.velocity * min(seconds, 0.3)
        reach = self.size * (0.25 + min(3 * seconds, 0.5))
        # A waiting track must not win a person from the track that has been following them.
        return float(np.linalg.norm(steps, axis=-1).mean() / reach) + min(3 * seconds, 0.3)

    def extend(self, person: Person, time: float, size: float) -> None:
        self.velocity += 0.3 * (
            _steps(self.last, person).mean(0) / (time - self.time) - self.velocity
        )
        self.size += 0.3 * (size - self.size)
        self.last, self.time = person, time


def track_people(
    times: Float[np.ndarray, " T"],
    frames: Int[np.ndarray, " N"],
    people: Float[np.ndarray, "N K D"],
    confidence: Float[np.ndarray, " N"],
    identities: Float[np.ndarray, " N"] | None,
    report: Callable[[float], None],
) -> list[Rows]:
    """First whoever is largest for longest. `frames` gives each row of `people` its frame."""
    sizes = extent(people).clip(1e-6)
    prominence = sizes**2 * confidence

    def ranked(tracks: list[Rows]) -> list[Rows]:
        return sorted(tracks, key=lambda rows: -prominence[list(rows.values())].sum())

    # In an order of our own, so that the file's order never matters.
    order = np.lexsort((np.nansum(people, (1, 2)), -prominence, frames))
    if identities is not None:
        own = (order[identities[order] == name][::-1] for name in np.unique(identities)[:100])
        return ranked([dict(zip(frames[r].tolist(), r.tolist(), strict=True)) for r in own])
    by_frame = [r[:MAX_PEOPLE] for r in np.split(order, np.flatnonzero(np.diff(frames[order])) + 1)]
    tracks = ranked(_link(times, frames, by_frame, people, sizes, report))
    briefest = min(MIN_RETURN_SECONDS, (times[-1] - times[0]) / 2)
    found = [(tracks[0], np.median(sizes[list(tracks[0].values())]))]
    for rows in tracks[1:]:
        if times[max(rows)] - times[min(rows)] < briefest:
            continue
        # Somebody of the same size who is never seen beside a known person has come back.
        size = np.median(sizes[list(rows.values())])
        alike = [
            known
            for known, known_size in found
            if abs(np.log(size / known_size)) < np.log(RETURN_SIZE_RATIO)
            and len(rows.keys() & known.keys()) <= 0.1 * len(rows)
        ]
        if alike:
            known = min(alike, key=lambda known: _distance(known, rows, people))
            known |= {frame: row for frame, row in rows.items() if frame not in known}
        elif len(found) < MAX_PEOPLE:
            found.append((rows, size))
    return ranked([rows for rows, _ in found])


def _distance(known: Rows, rows: Rows, people: Float[np.ndarray, "N K D"]) -> float:
    """From where a track begins to where a person was at the nearest time."""
    first = min(rows)
    nearest = min(known, key=lambda frame: abs(frame - first))
    return float(np.linalg.norm(_steps(people[known[nearest]], people[rows[first]]).mean(0)))


def _link(
    times: Float[np.ndarray, " T"],
    frames: Int[np.ndarray, " N"],
    by_frame: list[Int[np.ndarray, " n"]],
    people: Float[np.ndarray, "N K D"],
    sizes: Float[np.ndarray, " N"],
    report: Callable[[float], None],
) -> list[Rows]:
    tracks: list[Rows] = []
    alive: list[_Track] = []
    for rows in by_frame:
        frame = int(frames[rows[0]])
        report(frame / len(times))
        time = float(times[frame])
        alive = [track for track in alive if time - track.time <= MEMORY_SECONDS]
        alive = sorted(alive, key=lambda track: -track.time)[: 3 * MAX_PEOPLE]
        costs = np.reshape([t.cost(people[r], time) for r in rows for t in alive], (len(rows), -1))
        pairs = zip(*linear_sum_assignment(costs.clip(max=_NO_MATCH)), strict=True)
        matches = {rows[i]: alive[j] for i, j in pairs if costs[i, j] < _NO_MATCH}
        for row in rows:
            if track := matches.get(row):
                track.extend(people[row], time, sizes[row])
            else:
                track = _Track(people[row], time, float(sizes[row]), np.zeros(people.shape[-1]))
                alive.append(track)
                tracks.append(track.rows)
            track.rows[frame] = int(row)
    return tracks


def _steps(a: Person, b: Person) -> Float[np.ndarray, "n D"]:
    """How each point that both have has moved; without any, how the centre has."""
    steps = b - a
    if (both := np.isfinite(steps[:, 0])).any():
        return steps[both]
    return (np.nanmean(b, 0) - np.nanmean(a, 0))[None]
