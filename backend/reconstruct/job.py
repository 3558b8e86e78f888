"""The main job: a file or folder in, a take out."""

from pathlib import Path

from ..devices import choose_device
from ..formats.sources import read_observations, read_people
from ..progress import Progress, silent
from ..take import Take
from .fit import fit_observations
from .options import Options


def reconstruct(path: Path, options: Options, progress: Progress = silent) -> Take:
    choose_device(options.device)  # a wrong name should not cost the detector's time first
    return fit_observations(read_observations(path, options, progress), options, progress)


def reconstruct_all(path: Path, options: Options, progress: Progress = silent) -> list[Take]:
    """A take for each person, the most prominent first."""
    choose_device(options.device)
    return [
        fit_observations(seen, options, progress) for seen in read_people(path, options, progress)
    ]
