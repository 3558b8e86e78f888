"""Frames of people, from one JSON file or from many, gathered into arrays."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...core.errors import HumorError
from . import detections as words
from .detections import Detections, Metadata
from .json_people import JsonPerson
from .names import HAND_NAMES, HAND_POINTS


class JsonFrame(NamedTuple):
    number: float
    time: float  # NaN if the file states none
    people: list[JsonPerson]


def as_detections(
    frames: Iterable[JsonFrame], metadata: Metadata, names: tuple[str, ...] = ()
) -> Detections:
    listed, timestamps, numbers, people = [], [], [], []
    for frame in frames:
        listed.append(frame.number)
        timestamps.append(frame.time)
        numbers += [frame.number] * len(frame.people)
        people += frame.people
        points = len(people[-1].body.values) if people else 1
        words.check_count(max(len(people), len(listed)), points)
    if not people:
        raise HumorError("no person is in these frames. Choose another clip or range.")
    bodies = [person.body for person in people]
    own_names = tuple(dict.fromkeys(name for body in bodies for name in body.names))
    counts = sorted({len(body.values) for body in bodies if not body.names})
    if len(counts) + bool(own_names) > 1:
        raise HumorError(
            f"mixes people of {counts[0]} and {len(own_names) or counts[-1]} points. "
            "Keep the output of one run of one tool only."
        )
    count = len(own_names) or counts[0]
    names = own_names or (names if len(names) == count else ())
    if any(hand for person in people for hand in person.hands):
        names, count = (*names, *HAND_NAMES), count + len(HAND_NAMES)
    words.check_count(len(people), count)
    values = np.full((len(people), count, 4), np.nan)
    estimate_3d = np.full((len(people), count, 3), np.nan) if any(p.world for p in people) else None
    column_of = {name: column for column, name in enumerate(own_names)}
    for row, (body, world, hands) in enumerate(people):
        columns = [column_of[name] for name in body.names] or slice(len(body.values))
        values[row, columns] = body.values
        if estimate_3d is not None and world and len(world.values) == len(body.values):
            estimate_3d[row, columns] = world.values[:, :3]
        for first, hand in zip((count - len(HAND_NAMES), count - HAND_POINTS), hands, strict=True):
            if hand and len(hand.values) == HAND_POINTS:
                values[row, first : first + HAND_POINTS] = hand.values
    times = np.array(timestamps) if np.isfinite(timestamps).any() else None
    is_bare = all(body.is_bare for body in bodies)
    rows, all_frames = np.array(numbers, float), np.array(listed, float)
    return Detections(rows, values, all_frames, times, names, is_bare, estimate_3d, None, metadata)
