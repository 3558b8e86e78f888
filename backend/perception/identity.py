"""Which tracks are one person's, and who is the most prominent."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .appearance import ALIKE, DIFFERENT, SAME, Appearance, median_appearance
from .cuts import FrameDifferences, Spikes
from .people import Detection, same_body
from .search import SPARSE_SEARCH_SECONDS
from .tracking import MEMORY_SECONDS
from .tracks import Track, within_reach

MIN_SEGMENT_SECONDS = 0.3  # anything briefer is taken for a false positive
BLINK_SECONDS = 0.5  # nobody replaces another this quickly, however the light changes
# Tracking somebody else doubles the time, so they must clearly outdo the first person found.
RIVAL_MARGIN = 1.2


@dataclass(frozen=True, eq=False)
class Identity:
    detections: dict[int, Detection]  # by frame, while they were tracked
    sparse: dict[int, Detection]

    @cached_property
    def seen(self) -> dict[int, Detection]:
        """Both kinds, in the frames' order."""
        return dict(sorted((self.detections | self.sparse).items()))

    @cached_property
    def frames(self) -> list[int]:
        return list(self.seen)

    @cached_property
    def appearance(self) -> Appearance:
        appearances = [detection.appearance for detection in self.seen.values()]
        return median_appearance(appearances[:: 1 + len(appearances) // 200])

    def distance(self, other: Identity) -> float:
        return self.appearance.distance(other.appearance)

    def overlaps(self, other: Identity) -> bool:
        return not self.seen.keys().isdisjoint(other.seen.keys())

    def joined(self, other: Identity) -> Identity:
        return Identity(self.detections | other.detections, self.sparse | other.sparse)

    def prominence(self, times: Sequence[float]) -> float:
        """Size times seconds. A sparse detection counts until the next is due."""
        total = 0.0
        for index, following in zip(self.frames, [*self.frames[1:], len(times) - 1], strict=True):
            until = following if index in self.sparse else min(index + 1, following)
            seconds = min(times[until] - times[index], SPARSE_SEARCH_SECONDS)
            total += self.seen[index].prominence * seconds
        return total


def identify(tracks: Sequence[Track], differences: FrameDifferences) -> list[Identity]:
    """The most prominent first, without false positives."""
    times, spikes = differences.times, differences.spikes()
    tracklets = [Identity(track.detections, track.sparse) for track in tracks]
    segments = [each for each in _segments(tracklets, times, spikes) if _lasts(each, times)]
    people: list[Identity] = []
    for segment in sorted(segments, key=lambda segment: -segment.prominence(times)):
        candidates = [person for person in people if not segment.overlaps(person)]
        nearest = min(candidates, key=segment.distance, default=None)
        if nearest and segment.distance(nearest) < SAME:
            people[people.index(nearest)] = nearest.joined(segment)
        else:
            people.append(segment)
    first = min(people, key=_arrival, default=None)
    return sorted(people, key=lambda p: -p.prominence(times) * (RIVAL_MARGIN if p is first else 1))


def is_somebody_else(other: Identity, kept: Sequence[Identity]) -> bool:
    """Where fast motion breaks a track, a search finds the same person a second time."""

    def is_kept(frame: int, found: Detection) -> bool:
        known = [person.detections[frame] for person in kept if frame in person.detections]
        return any(within_reach(found, each, 0) or same_body(found, each) for each in known)

    return not all(is_kept(frame, found) for frame, found in other.seen.items())


def _arrival(person: Identity) -> tuple[int, bool, float]:
    """The order in which the tracker starts its tracks."""
    index = person.frames[0]
    return index, index in person.sparse, -person.seen[index].prominence


def _segments(tracklets: list[Identity], times: Sequence[float], spikes: Spikes) -> list[Identity]:
    """Tracklets joined where one continues another."""
    ended: list[Identity] = []
    current: list[Identity] = []
    for tracklet in sorted(tracklets, key=lambda tracklet: tracklet.frames[0]):
        began = times[tracklet.frames[0]]
        ended += [each for each in current if began - times[each.frames[-1]] > MEMORY_SECONDS]
        current = [each for each in current if began - times[each.frames[-1]] <= MEMORY_SECONDS]
        earlier = [each for each in current if _continues(each, tracklet, times, spikes)]
        if nearest := min(earlier, key=tracklet.distance, default=None):
            current[current.index(nearest)] = nearest.joined(tracklet)
        else:
            current.append(tracklet)
    return ended + current


def _continues(
    segment: Identity, tracklet: Identity, times: Sequence[float], spikes: Spikes
) -> bool:
    if segment.overlaps(tracklet):
        return False
    after = tracklet.frames[0]
    before = segment.frames[bisect_left(segment.frames, after) - 1]
    seconds = times[after] - times[before]
    is_near = within_reach(segment.seen[before], tracklet.seen[after], seconds)
    cuts = [spikes[index] for index in range(before + 1, after + 1) if index in spikes]
    if seconds <= MEMORY_SECONDS and segment.distance(tracklet) < ALIKE:
        return is_near or bool(cuts)
    if seconds >= BLINK_SECONDS:
        return False
    # A cut may show the same person from another side.
    is_cut_to = bool(cuts) and segment.distance(tracklet) < DIFFERENT
    return is_cut_to or (is_near and not any(cuts))


def _lasts(segment: Identity, times: Sequence[float]) -> bool:
    confident = [times[index] for index, found in segment.seen.items() if found.is_confident]
    least = min(MIN_SEGMENT_SECONDS, (times[-1] - times[0]) / 2)
    return bool(confident) and float(np.ptp(confident)) >= least
