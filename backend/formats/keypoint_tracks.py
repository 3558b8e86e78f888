"""Following the main person through frames that list people's keypoints in any order."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

if TYPE_CHECKING:
    from jaxtyping import Float, Int

    Person = Float[np.ndarray, "K 3"]  # x, y, confidence

MEMORY_SECONDS = 1.0  # a track ends when it has not been seen for this long
MIN_RETURN_SECONDS = 0.3  # anything briefer is taken for a false find
RETURN_SIZE_RATIO = 1.5
_NO_MATCH = 1.0  # in units of how far a person can have moved


@dataclass
class _Track:
    last: Person
    time: float
    size: float
    rows: dict[int, int] = field(default_factory=dict)  # of `people`, by frame
    speed: Float[np.ndarray, " 2"] = field(default_factory=lambda: np.zeros(2))

    def cost(self, person: Person, time: float) -> float:
        seconds = time - self.time
        steps = _steps(self.last, person) - self.speed * min(seconds, 0.3)
        reach = self.size * (0.25 + min(3 * seconds, 0.5))
        # A waiting track must not win a person from the track that has been following them.
        return float(np.linalg.norm(steps, axis=-1).mean() / reach) + min(3 * seconds, 0.3)

    def extend(self, person: Person, time: float, size: float) -> None:
        self.speed += 0.3 * (_steps(self.last, person).mean(0) / (time - self.time) - self.speed)
        self.size += 0.3 * (size - self.size)
        self.last, self.time = person, time


def follow_main_person(
    times: Float[np.ndarray, " T"],
    frames: Int[np.ndarray, " N"],
    people: Float[np.ndarray, "N K 3"],
) -> tuple[Float[np.ndarray, "T K 3"], bool]:
    """Whoever is largest for longest, and whether others were seen.

    `frames` gives each row of `people` its frame, in rising order. Each row has a confident point.
    """
    seen = np.where(people[..., 2:] > 0, people[..., :2], np.nan)
    sizes = np.linalg.norm(np.nanmax(seen, 1) - np.nanmin(seen, 1), axis=-1).clip(1e-6)
    prominence = sizes**2 * people[..., 2].mean(1)
    tracks = _link(times, frames, people, sizes)
    main, *others = sorted(tracks, key=lambda rows: -prominence[list(rows.values())].sum())
    own_size, crowded = np.median(sizes[list(main.values())]), False
    for rows in others:
        if times[max(rows)] - times[min(rows)] < MIN_RETURN_SECONDS:
            continue
        # Somebody of the same size who is never seen beside the main person has come back.
        alike = abs(np.log(np.median(sizes[list(rows.values())]) / own_size))
        if alike < np.log(RETURN_SIZE_RATIO) and len(rows.keys() & main) <= 0.1 * len(rows):
            main = rows | main
        else:
            crowded = True
    followed = np.zeros((len(times), *people.shape[1:]))
    followed[list(main)] = people[list(main.values())]
    return followed, crowded


def _link(
    times: Float[np.ndarray, " T"],
    frames: Int[np.ndarray, " N"],
    people: Float[np.ndarray, "N K 3"],
    sizes: Float[np.ndarray, " N"],
) -> list[dict[int, int]]:
    tracks: list[dict[int, int]] = []
    alive: list[_Track] = []
    for rows in np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames)) + 1):
        frame = int(frames[rows[0]])
        time = float(times[frame])
        alive = [track for track in alive if time - track.time <= MEMORY_SECONDS]
        costs = np.reshape([t.cost(people[r], time) for r in rows for t in alive], (len(rows), -1))
        pairs = zip(*linear_sum_assignment(costs.clip(max=_NO_MATCH)), strict=True)
        matches = {rows[i]: alive[j] for i, j in pairs if costs[i, j] < _NO_MATCH}
        for row in rows:
            if track := matches.get(row):
                track.extend(people[row], time, sizes[row])
            else:
                alive.append(track := _Track(people[row], time, float(sizes[row])))
                tracks.append(track.rows)
            track.rows[frame] = int(row)
    return tracks


def _steps(a: Person, b: Person) -> Float[np.ndarray, "n 2"]:
    """How each point that both have has moved; without any, how the centre has."""
    in_a, in_b = a[:, 2] > 0, b[:, 2] > 0
    if (both := in_a & in_b).any():
        return b[both, :2] - a[both, :2]
    return (b[in_b, :2].mean(0) - a[in_a, :2].mean(0))[None]
