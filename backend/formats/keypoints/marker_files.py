"""The people in a TRC or C3D file, whose markers may lie in space or in an image."""

import numpy as np

from ...core.options import Options
from ...core.progress import Progress
from ...observations import Observations
from .detections import Detections, Metadata, four_channels
from .layouts import parse_layout
from .people import people_in
from .planar import flat_axis, to_image_plane
from .points_3d import NamedPoints, subjects, subjects_3d, without_gaps


def people_with_markers(
    file: NamedPoints, options: Options, progress: Progress
) -> list[Observations]:
    choice, points = parse_layout(options.layout), without_gaps(file.points)
    if choice.is_3d is not False and flat_axis(points) is None:
        return subjects_3d(file, options)
    people = []
    for prefix in subjects(file.names):
        columns = [n for n, name in enumerate(file.names) if name.startswith(prefix)]
        names = [file.names[column].removeprefix(prefix) for column in columns]
        metadata = Metadata(notes=list(file.notes))
        values = four_channels(to_image_plane(points[:, columns], names, choice, metadata))
        frames = np.arange(len(values), dtype=float)
        found = Detections(frames, values, frames, file.times, tuple(names), metadata=metadata)
        people += people_in(file.path, found, options, progress)
    return people
