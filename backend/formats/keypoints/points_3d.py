"""Named 3D points as observations: their unit, their handedness and their root motion."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...body.shape import Shape
from ...body.skeleton import MARKER, SIDES
from ...core.errors import HumorError
from ...core.options import Options
from ...core.rotations import unit
from ...observations import Hands, Markers, Observations
from ..span import frames_in_range
from .anatomy import hand_confidence, select_columns
from .marker_sets import MIN_POINTS, body_scale, to_markers
from .names import NameIndex
from .plausibility import with_misfits_unsure
from .root_trajectory import is_hip_centred, known_points, trajectory_from_feet, up_direction
from .tracks import MAX_PEOPLE

_MAX_VALUE = 1e8
_METRES = {"mm": 0.001, "cm": 0.01, "dm": 0.1, "m": 1.0, "in": 0.0254, "ft": 0.3048}
_METRES |= {"inch": 0.0254, "inches": 0.0254, "feet": 0.3048}
_METRES |= {
    f"{prefix}{word}": metres
    for prefix, metres in (("milli", 0.001), ("centi", 0.01), ("", 1.0))
    for word in ("meter", "metre", "meters", "metres")
}
_LIKELY_UNITS = ("metres", "centimetres", "millimetres", "inches")
# A body's size relative to an adult's. A slip between units is a factor of 2.5 or more.
_STATED_SCALES, _FOUND_SCALES, _ESTIMATED_SCALES = (0.33, 1.7), (0.55, 1.35), (0.75, 1.25)
_SIDE = {"left": re.compile("L[A-Z_.]|[Ll]eft|l_"), "right": re.compile("R[A-Z_.]|[Rr]ight|r_")}
_MIRRORED_BELOW = -0.2


class NamedPoints(NamedTuple):
    path: Path
    times: Float[np.ndarray, " T"]
    names: list[str]
    points: Float[np.ndarray, "T N 3"]  # NaN where one is missing
    unit: str  # as the file states it
    notes: list[str]


def subjects_3d(file: NamedPoints, options: Options) -> list[Observations]:
    """Everybody whose markers are named like "Ann:LASI", first who has most; or the one person."""
    wanted = frames_in_range(file.path, file.times, options)
    times, points = file.times[wanted], without_gaps(file.points[wanted])
    points[np.isnan(points).any(-1)] = np.nan
    people, errors = [], []
    for prefix in subjects(file.names):
        names = [name.removeprefix(prefix) for name in file.names]
        person = file._replace(times=times, names=names, points=points)
        try:
            people.append(observations_3d(person, options))
        except HumorError as error:  # a prop, or markers that nobody has labelled
            errors.append(error)
    if not people:
        raise errors[0]
    return people[:MAX_PEOPLE]


def without_gaps(points: Float[np.ndarray, "T N 3"]) -> Float[np.ndarray, "T N 3"]:
    """NaN for a lost marker, which some systems write at the origin."""
    is_lost = (np.abs(points) >= _MAX_VALUE).any(-1) | ~np.nan_to_num(points).any(-1)
    return np.where(np.expand_dims(is_lost, -1), np.nan, points)


def observations_3d(person: NamedPoints, options: Options) -> Observations:
    """Any axis may be up: the fit finds the floor."""
    path, times, names, points, stated_unit, notes = person
    notes, raw = list(notes), to_markers(names, points)[0]
    points = points * _metres_per_unit(raw, stated_unit, options.height, notes)
    markers, assumed = to_markers(names, points)
    if _handedness(markers) < _MIRRORED_BELOW:
        points[..., int(np.abs(up_direction(markers)[0]) > 0.7)] *= -1
        markers = to_markers(names, points)[0]
        notes.append("The axes were left-handed, or left and right swapped. They were mirrored.")
    if is_hip_centred(markers, 1.0):
        points += trajectory_from_feet(markers, times)[:, None]
        markers = to_markers(names, points)[0]
        notes.append("The points are centred on the hips, so the root motion comes from the feet.")
    markers, misfits = with_misfits_unsure(markers, times)
    notes += assumed + misfits
    fingers = select_columns(points, NameIndex(names).hands()).reshape(
        len(times), len(SIDES), -1, 3
    )
    confidence = hand_confidence(np.isfinite(fingers).all(-1).astype(float))
    hands = None if confidence is None else Hands(None, confidence, np.nan_to_num(fingers))
    return Observations(times, None, str(path.absolute()), tuple(notes), markers, hands=hands)


def subjects(names: list[str]) -> list[str]:
    """What stands before the markers' own names: "Ann:", as Vicon has it, or "Ann_"."""
    counts = Counter(name[: name.rfind(":") + 1] for name in names if ":" in name)
    if not counts or counts.most_common(1)[0][1] < MIN_POINTS:
        # An underscore also parts a side from a name, so it counts only before a left and a right.
        splits = [(n[: m.end()], n[m.end() :]) for n in names for m in re.finditer("_", n[:100])]
        lefts, rights = (Counter(p for p, rest in splits if _SIDE[s].match(rest)) for s in SIDES)
        counts = lefts & rights
    return [prefix for prefix, count in counts.most_common(30) if count >= MIN_POINTS] or [""]


def _metres_per_unit(
    markers: Markers, stated: str, height: float | None, notes: list[str]
) -> float:
    scale, metres = body_scale(markers), _METRES.get(stated.strip().lower())
    if metres and (not scale or _STATED_SCALES[0] < scale * metres < _STATED_SCALES[1]):
        return metres
    if not scale:
        raise HumorError("has no whole limb that would show its unit. Save more of the body.")
    # What a network has lifted from a picture has no true size.
    is_estimated = is_hip_centred(markers, scale)
    low, high = _ESTIMATED_SCALES if is_estimated else _FOUND_SCALES
    name = next((name for name in _LIKELY_UNITS if low < scale * _METRES[name] < high), None)
    wrong = f"The stated unit, {stated[:20]}, gives no person's size. " if stated else ""
    if name and not (is_estimated and height):
        notes.append(f"{wrong}From the limbs' lengths, the points were taken to be in {name}.")
        return _METRES[name]
    height = height or Shape().height
    notes.append(f"{wrong}The points were scaled to a person of about {height:.2f} m.")
    return height / Shape().height / scale


def _handedness(markers: Markers) -> float:
    """Positive if knees, toes and nose lie ahead of a body whose left is to the left."""
    points = known_points(markers)

    def at(name: str) -> Float[np.ndarray, "T 3"]:
        return points[:, MARKER[name]]

    hips, shoulders = (at(f"left_{part}") - at(f"right_{part}") for part in ("hip", "shoulder"))
    neck, pelvis = (at(f"right_{p}") + v / 2 for p, v in (("shoulder", shoulders), ("hip", hips)))
    cues = [(shoulders, at("nose") - neck, neck - pelvis, 1.0)]
    for side in SIDES:
        hip, knee, ankle = (at(f"{side}_{part}") for part in ("hip", "knee", "ankle"))
        cues.append((hips, knee - hip, knee - ankle, 1.0))
        cues += [
            (hips, at(f"{side}_{toe}") - ankle, knee - ankle, 0.5) for toe in ("foot", "big_toe")
        ]
    total = 0.0
    for left, ahead, up, weight in cues:
        volumes = (np.cross(unit(left), unit(up)) * unit(ahead)).sum(-1)
        total += weight * np.nansum(volumes) / max(np.isfinite(volumes).sum(), 1)
    return total
