"""What to make of a person who leaves the picture and comes back."""

from dataclasses import replace

import numpy as np

from ..observations import Observations
from .tracking import NEARBY_SECONDS

RETURNS_NOTE = (
    "The person leaves and comes back. Somebody who looks much alike may have been taken for them: "
    "choose a range to keep to one appearance."
)
ENTRANCE_SECONDS = 1.0
IN_VIEW = 0.8  # of the confidence that is usual for the segment


def without_entrances(observations: Observations) -> Observations:
    """The detector squeezes a whole body into the part that is in view, which then seems far away.

    So the weak frames that open or close a segment are dropped. Several segments get a note.
    """
    times, keypoints = observations.times, observations.keypoints
    assert keypoints is not None
    confidence = keypoints.confidence.copy()
    strength = confidence.mean(1)
    seen = np.flatnonzero(strength)
    if not len(seen):
        return observations
    segments = np.split(seen, np.flatnonzero(np.diff(times[seen]) > NEARBY_SECONDS) + 1)
    for segment in segments:
        in_view = strength[segment] >= IN_VIEW * np.median(strength[segment])
        for frames, strong, clip_end in ((segment, in_view, 0), (segment[::-1], in_view[::-1], -1)):
            if abs(times[frames[0]] - times[clip_end]) >= NEARBY_SECONDS:
                weak = frames[: strong.argmax()]
                confidence[weak[abs(times[weak] - times[frames[0]]) < ENTRANCE_SECONDS]] = 0
    notes = observations.notes + ((RETURNS_NOTE,) if len(segments) > 1 else ())
    return replace(observations, keypoints=replace(keypoints, confidence=confidence), notes=notes)
