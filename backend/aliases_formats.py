"""Released functions of formats/ whose successors take other arguments."""

from pathlib import Path
from typing import Any

from .formats.keypoints.points_3d import NamedPoints, observations_3d, subjects_3d


def subjects_in_space(
    path: Path,
    times: Any,
    names: list[str],
    points: Any,
    stated_unit: str,
    options: Any,
    notes: Any,
) -> Any:
    return subjects_3d(NamedPoints(path, times, names, points, stated_unit, notes), options)


def in_space(
    path: Path,
    times: Any,
    names: list[str],
    points: Any,
    stated_unit: str,
    options: Any,
    notes: Any,
) -> Any:
    return observations_3d(NamedPoints(path, times, names, points, stated_unit, notes), options)
