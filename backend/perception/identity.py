"""Which trails are one person's, and who is the most prominent."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .appearance import ALIKE, SAME, Look, usual_look
from .cuts import Changes, Spikes
from .people import Sighting
from .search import CENSUS_SECONDS
from .tracking import MEMORY_SECONDS
from .tracks import Trail, within_reach

MIN_VISIT_SECONDS = 0.3  # anything briefer is taken for a false find
BLINK_SECONDS = 0.5  # nobody takes another's place this quickly, however the light changes
# Following somebody else doubles the time, so they must clearly outdo the first person found.
RIVAL_MARGIN = 1.2


@dataclass(frozen=True, eq=False)
class Person:
    sightings: dict[int, Sighting]  # by frame, while they were followed
    glimpses: dict[int, Sighting]

    @cached_property
    def seen(self) -> dict[int, Sighting]:
        """Both kinds, in the frames' order."""
        return dict(sorted((self.sightings | self.glimpses).items()))

    @cached_property
    def frames(self) -> list[int]:
        return list(self.seen)

    @cached_property
    def look(self) -> Look:
        sightings = list(self.seen.values())
        return usual_look([sighting.look for sighting in sightings[:: 1 + len(sightings) // 200]])

    def meets(self, other: Person) -> bool:
        return not self.seen.keys().isdisjoint(other.seen.keys())

    def joined(self, other: Person) -> Person:
        return Person(self.sightings | other.sightings, self.glimpses | other.glimpses)

    def prominence(self, times: Sequence[float]) -> float:
        """Size times seconds. A glimpse counts until the next is due."""
        total = 0.0
        for index, following in zip(self.frames, [*self.frames[1:], len(times) - 1], strict=True):
            until = following if index in self.glimpses else min(index + 1, following)
            total += self.seen[index].prominence * min(times[until] - times[index], CENSUS_SECONDS)
        return total


def identify(trails: Sequence[Trail], changes: Changes) -> list[Person]:
    """The most prominent first, without false finds."""
    times, spikes = changes.times, changes.spikes()
    pieces = [Person(trail.sightings, trail.glimpses) for trail in trails]
    visits = [visit for visit in _visits(pieces, times, spikes) if _lasts(visit, times)]
    people: list[Person] = []
    for visit in sorted(visits, key=lambda visit: -visit.prominence(times)):
        distances = {p: visit.look.distance(p.look) for p in people if not visit.meets(p)}
        likest = min(distances, key=lambda person: distances[person], default=None)
        if likest and distances[likest] < SAME:
            people[people.index(likest)] = likest.joined(visit)
        else:
            people.append(visit)
    first = min(people, key=_arrival, default=None)
    return sorted(people, key=lambda p: -p.prominence(times) * (RIVAL_MARGIN if p is first else 1))


def _arrival(person: Person) -> tuple[int, bool, float]:
    """The order in which the tracker takes people up."""
    index = person.frames[0]
    return index, index in person.glimpses, -person.seen[index].prominence


def _visits(pieces: list[Person], times: Sequence[float], spikes: Spikes) -> list[Person]:
    """Pieces joined where one takes up what another left off."""
    ended: list[Person] = []
    current: list[Person] = []
    for piece in sorted(pieces, key=lambda piece: piece.frames[0]):
        began = times[piece.frames[0]]
        ended += [visit for visit in current if began - times[visit.frames[-1]] > MEMORY_SECONDS]
        current = [visit for visit in current if began - times[visit.frames[-1]] <= MEMORY_SECONDS]
        earlier = [visit for visit in current if _goes_on(visit, piece, times, spikes)]
        if likest := min(earlier, key=lambda visit: visit.look.distance(piece.look), default=None):
            current[current.index(likest)] = likest.joined(piece)
        else:
            current.append(piece)
    return ended + current


def _goes_on(visit: Person, piece: Person, times: Sequence[float], spikes: Spikes) -> bool:
    if visit.meets(piece):
        return False
    after = piece.frames[0]
    before = visit.frames[bisect_left(visit.frames, after) - 1]
    seconds = times[after] - times[before]
    is_alike = seconds <= MEMORY_SECONDS and visit.look.distance(piece.look) < ALIKE
    is_near = within_reach(visit.seen[before], piece.seen[after], seconds)
    cuts = [spikes[index] for index in range(before + 1, after + 1) if index in spikes]
    if is_alike:
        return is_near or bool(cuts)
    return is_near and seconds < BLINK_SECONDS and not any(cuts)


def _lasts(visit: Person, times: Sequence[float]) -> bool:
    sure = [times[index] for index, sighting in visit.seen.items() if sighting.is_sure]
    least = min(MIN_VISIT_SECONDS, (times[-1] - times[0]) / 2)
    return bool(sure) and float(np.ptp(sure)) >= least
