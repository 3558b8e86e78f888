"""What the detector found in a video, as the plain arrays that the cache stores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from ..body.skeleton import KEYPOINT_NAMES
from .identity import Identity

_ROW = (len(KEYPOINT_NAMES), 6)


@dataclass(frozen=True, eq=False)
class VideoDetections:
    """A row for each detection, since most people of a long video are absent most of the time."""

    times: Float[np.ndarray, " T"]
    cuts: Float[np.ndarray, " C"]
    people: Int[np.ndarray, " N"]  # from 0, the most prominent first
    frames: Int[np.ndarray, " N"]
    values: Float[np.ndarray, "N 23 6"]  # pixels, confidence, 3D estimate
    left_out: Bool[np.ndarray, ""]  # whether more people were seen
    tripod: Bool[np.ndarray, ""]  # whether the camera plainly stood still
    palms: Float[np.ndarray, "N 2 3 6"] = field(default_factory=lambda: np.zeros(0))
    disagreement: Float[np.ndarray, "N 23"] = field(default_factory=lambda: np.zeros(0))
    bars: Int[np.ndarray, " 4"] = field(default_factory=lambda: np.zeros(4, int))  # as it plays

    @staticmethod
    def of(
        people: Sequence[Identity],
        times: Sequence[float],
        cuts: Sequence[int],
        left_out: bool,
        tripod: bool,
    ) -> VideoDetections:
        rows = [(n, *item) for n, person in enumerate(people) for item in person.detections.items()]
        values = np.empty((len(rows), *_ROW), np.float32)
        palms = np.zeros((len(rows), 2, 3, 6), np.float32)
        disagreement = np.zeros(values.shape[:2], np.float32)
        for row, (_, _, detection) in enumerate(rows):
            found = detection.landmarks
            values[row] = np.column_stack([found.pixels, found.confidence, found.estimate_3d])
            palms[row] = 0 if found.palms is None else found.palms
            disagreement[row] = 0 if found.disagreement is None else found.disagreement
        numbers, frames = (np.array([row[column] for row in rows], int) for column in (0, 1))
        all_times = np.array(times)
        rest = np.array(left_out), np.array(tripod), palms, disagreement
        return VideoDetections(all_times, all_times[list(cuts)], numbers, frames, values, *rest)

    def is_consistent(self) -> bool:
        count = len(self.frames)
        shapes_agree = (self.people.shape, self.values.shape) == ((count,), (count, *_ROW))
        shapes_agree &= len(self.palms) in (0, count) and len(self.disagreement) == len(self.palms)
        shapes_agree &= self.bars.shape == (4,)
        return shapes_agree and 0 <= self.frames.min() <= self.frames.max() < len(self.times)

    def of_person(self, number: int, rows: np.ndarray | None = None) -> Float[np.ndarray, "T *row"]:
        """Their `values`, or other rows, in each frame. Zero where they were not seen."""
        rows = self.values if rows is None else rows
        own, values = self.people == number, np.zeros((len(self.times), *rows.shape[1:]))
        values[self.frames[own]] = rows[own]
        return values
