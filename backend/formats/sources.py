"""Any input as observations. Its kind is told by its content, never by its name."""

from pathlib import Path

from ..observations import Observations
from ..progress import Progress, silent
from ..reconstruct.options import Options
from ..video.observe import observe_video


def read_observations(path: Path, options: Options, progress: Progress = silent) -> Observations:
    return observe_video(
        path, start=options.start, end=options.end, use_cache=options.use_cache, progress=progress
    )
