"""Choosing whom a clip is about: the person who is largest in it for longest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .people import Sighting, colour_distance
from .tracking import NEARBY_SECONDS, Track

# A second pass doubles the time, so somebody else must clearly outdo the first person found.
RIVAL_MARGIN = 1.2
MIN_VISIT_SECONDS = 0.3  # anything briefer is taken for a false find
OTHER_CLOTHES = 20.0  # colour distance; generous, since light changes across a room

Visit = dict[int, Sighting]  # by frame


def main_track(follow: Callable[[Track | None], Track]) -> tuple[Track, bool]:
    """The main person's track, and whether others were seen. `follow` makes one pass."""
    first = follow(None)
    best, left_out = _one_person(first)
    own, rivals = np.reshape(first.census, (-1, 2)).sum(0)
    if rivals > RIVAL_MARGIN * own:
        best = max(best, _one_person(follow(first))[0], key=_prominence)
    return best, left_out or bool(rivals)


def _one_person(track: Track) -> tuple[Track, bool]:
    """Without false finds and the visits of people in other clothes; and whether any came."""
    visits = _visits(track)
    colours = [np.median([s.colours for s in visit.values()], axis=0) for visit in visits]
    people = [
        [v for v, c in zip(visits, colours, strict=True) if colour_distance(c, own) < OTHER_CLOTHES]
        for own in colours
    ]
    main = max(people, key=lambda p: sum(s.prominence for v in p for s in v.values()), default=[])
    kept = {index: sighting for visit in main for index, sighting in visit.items()}
    sightings = [kept.get(index) for index in range(len(track.times))]
    return replace(track, sightings=sightings), len(main) < len(visits)


def _visits(track: Track) -> list[Visit]:
    visits: list[Visit] = []
    last_seen = -np.inf
    for index, (time, sighting) in enumerate(zip(track.times, track.sightings, strict=True)):
        if sighting:
            if time - last_seen >= NEARBY_SECONDS:
                visits.append({})
            visits[-1][index] = sighting
            last_seen = time
    least = min(MIN_VISIT_SECONDS, (track.times[-1] - track.times[0]) / 2)
    sure = ([track.times[i] for i, s in visit.items() if s.is_sure] for visit in visits)
    return [v for v, t in zip(visits, sure, strict=True) if t and t[-1] - t[0] >= least]


def _prominence(track: Track) -> float:
    return sum(sighting.prominence for sighting in track.sightings if sighting)
