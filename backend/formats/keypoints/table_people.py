"""A table's rows, gathered into one row for each person and frame."""

from collections import defaultdict

import numpy as np
from jaxtyping import Float, Int

from ...core.camera import Framing
from ...core.errors import HumorError
from ...core.options import ROTATIONS
from ..cells import to_number
from .columns import FRAMING_ROLES, label_columns
from .detections import MILLISECOND_WORDS, Detections, Metadata, check_count, image_size
from .names import plain
from .tables import Table

# Frames, identities, the points' seven numbers, and the names of the last points.
Gathered = tuple[np.ndarray, np.ndarray | None, Float[np.ndarray, "N K 7"], tuple[str, ...]]


def table_detections(table: Table, camera: str | None) -> Detections:
    if not len(table):
        raise HumorError("has a header but no rows. Save it again.")
    notes = _keep_one_camera(table, camera)
    roles, header = table.roles, table.columns.header
    timestamps = roles.get("time")
    if timestamps is not None and header[table.columns.roles["time"]] in MILLISECOND_WORDS:
        timestamps = timestamps / 1000
    listed = _frame_numbers(table)
    metadata = _metadata(table, notes)
    gather = _from_long if table.columns.is_long else _from_wide
    frames, identities, values, names = gather(table, listed)
    if metadata.is_own and identities is None and "person" in roles:
        identities = np.array([to_number(text) for text in table.texts["person"]])
        identities = np.nan_to_num(identities[roles["person"].astype(int)], nan=1)
    estimate_3d = values[..., 4:] if np.isfinite(values[..., 4:]).any() else None
    values, is_bare = values[..., :4], table.columns.is_bare
    return Detections(
        frames, values, listed, timestamps, names, is_bare, estimate_3d, identities, metadata
    )


def _keep_one_camera(table: Table, wanted: str | None) -> list[str]:
    cameras = list(table.texts.get("camera", ()))
    if wanted is not None and wanted not in map(plain, cameras):
        choices = f"Choose {' or '.join(sorted(cameras)[:9])}" if cameras else "Leave that out"
        raise HumorError(f"has no camera {wanted}. {choices}.")
    if len(cameras) < 2:
        return []
    of_row = table.roles["camera"].astype(int)
    # The body's points count, which Caliscope numbers below the hands' and the face's.
    seen = np.isfinite(table.point(next(iter(table.columns.points)))[:, 0])
    if table.columns.is_long:
        minor = np.array([to_number(text) >= 100 for text in table.texts["point"]])
        seen &= ~minor[table.roles["point"].astype(int)]
    best = int(np.bincount(of_row, seen).argmax())
    chosen = best if wanted is None else [plain(name) for name in cameras].index(wanted)
    table.keep(of_row == chosen)
    if wanted is not None:
        return []
    return [
        f"Of the file's {len(cameras)} cameras, camera {cameras[best]} sees most and was read. "
        "The layout camera=N chooses another."
    ]


def _frame_numbers(table: Table) -> Float[np.ndarray, " rows"]:
    roles = table.roles
    if "frame" in roles:
        return roles["frame"]
    if "time" in roles and np.isfinite(roles["time"]).all():
        return np.unique(roles["time"], return_inverse=True)[1].astype(float)
    if table.columns.is_long or "time" in roles or len(table.texts.get("person", ())) > 1:
        raise HumorError("has no frame or time for each row. Add a column named frame.")
    return np.arange(len(table), dtype=float)


def _metadata(table: Table, notes: list[str]) -> Metadata:
    def constant(role: str) -> float:
        values = table.roles.get(role, np.zeros(0))
        values = np.unique(values[np.isfinite(values)])
        return float(values[0]) if len(values) == 1 else np.nan

    size = image_size(constant("width"), constant("height"))
    metadata = Metadata(constant("rate"), size, None, table.columns.is_caliscope, notes)
    if {"time", "cut", "video"} <= table.roles.keys():
        is_cut = [plain(text) not in ("", "0", "00", "false") for text in table.texts["cut"]]
        cuts = table.roles["time"][np.array(is_cut)[table.roles["cut"].astype(int)]]
        metadata.is_own, metadata.cuts = True, tuple(np.unique(cuts[np.isfinite(cuts)]).tolist())
        metadata.focal_px = focal if 10 <= (focal := constant("focal")) <= 1e6 else None
        metadata.video = next(filter(None, table.texts["video"]), "")
        rotation, *bars = map(constant, FRAMING_ROLES)
        if size and rotation in ROTATIONS and all(0 <= bar < max(size) for bar in bars):
            left, top, right, bottom = map(int, bars)
            framing = Framing(int(rotation), (left, top, right, bottom))
            metadata.framing = framing if min(framing.scene_size(size)) > 0 else None
    return metadata


def _from_wide(table: Table, frames: Float[np.ndarray, " rows"]) -> Gathered:
    people: dict[str, dict[str, str]] = defaultdict(dict)
    for key in table.columns.points:
        person, _, label = key.rpartition(":")
        people[person][label] = key
    labels = list(dict.fromkeys(label for points in people.values() for label in points))
    columns, count, names = label_columns(labels, False)
    check_count(len(people) * len(table), count)
    values = np.full((len(people), len(table), count, 7), np.nan)
    for own, points in zip(values, people.values(), strict=True):
        for label, column in zip(labels, columns, strict=True):
            if column >= 0 and label in points:
                own[:, column] = table.point(points[label])
    identities = np.repeat(np.arange(len(people)), len(table)) if len(people) > 1 else None
    return np.tile(frames, len(people)), identities, values.reshape(-1, count, 7), names


def _from_long(table: Table, frames: Float[np.ndarray, " rows"]) -> Gathered:
    roles, none = table.roles, np.zeros(len(table))
    points, groups = list(table.texts["point"]), list(table.texts.get("group", [""]))
    pairs, label_of = np.unique(
        (roles.get("group", none) * len(points) + roles["point"]).astype(int), return_inverse=True
    )
    check_count(1, len(pairs))
    labels = [groups[pair // len(points)] + points[pair % len(points)] for pair in pairs]
    labels, label_of = _spelled_alike(labels, label_of)
    columns, count, names = label_columns(labels, table.columns.is_caliscope)
    column_of = np.array(columns)[label_of]
    person = roles.get("person", none)
    # Without a column for people, a point that comes again in its frame is the next person's.
    again = _occurrences(_groups(frames, person, label_of))
    row_of = _groups(frames, person, again)
    check_count(row_of.max() + 1, count)
    values, kept = np.full((row_of.max() + 1, count, 7), np.nan), column_of >= 0
    values[row_of[kept], column_of[kept]] = table.point("")[kept]
    row_frames = np.zeros(len(values))
    row_frames[row_of] = frames
    return row_frames, None, values, names


def _spelled_alike(
    labels: list[str], label_of: Int[np.ndarray, " rows"]
) -> tuple[list[str], Int[np.ndarray, " rows"]]:
    """`Nose` in one row and `nose` in the next are one point. Numbers keep their punctuation."""
    keys = [plain(label) if np.isnan(to_number(label)) else label for label in labels]
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return [labels[index] for index in first[order]], np.argsort(order)[merged][label_of]


def _groups(*keys: np.ndarray) -> Int[np.ndarray, " rows"]:
    """A number from 0 that rows share if they agree in all the keys."""
    groups = np.zeros(len(keys[0]), int)
    for key in keys:
        distinct, codes = np.unique(key, return_inverse=True)
        groups = np.unique(groups * len(distinct) + codes, return_inverse=True)[1]
    return groups


def _occurrences(groups: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """For each row, how many of its group came before it."""
    order = np.argsort(groups, kind="stable")
    counts = np.empty_like(groups)
    counts[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return counts
