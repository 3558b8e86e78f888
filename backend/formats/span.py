"""The frames of a source that lie in the range that the user asked for."""

from pathlib import Path

import numpy as np

from ..core.annotations import Float
from ..core.errors import HumorError
from ..core.options import Options

MAX_SECONDS = 3600  # of the range that is read, not of the source
TIME_TOLERANCE = 1e-3  # files round their times to milliseconds


def frames_in_range(path: Path, times: Float[np.ndarray, " T"], options: Options) -> slice:
    """At least two frames. `times` increase, in seconds from the source's first frame."""
    if len(times) < 2:
        raise HumorError(f"{path}: holds a single frame. Choose a recording of a motion.")
    start, end = options.start or 0.0, np.inf if options.end is None else options.end
    first, stop = np.searchsorted(times, [start - TIME_TOLERANCE, end + TIME_TOLERANCE]).tolist()
    if stop - first < 2:
        raise HumorError(
            f"{path}: has under two frames in that range. "
            f"Choose a range between 0 and {times[-1]:.2f} s."
        )
    if (seconds := times[stop - 1] - times[first]) > MAX_SECONDS:
        raise HumorError(
            f"{path}: {seconds / 60:.1f} minutes are over the limit of {MAX_SECONDS // 60}. "
            "Choose a shorter range."
        )
    return slice(first, stop)
