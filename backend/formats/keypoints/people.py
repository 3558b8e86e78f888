"""From a file's detections to the observations of each person in it."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ...body.skeleton import KEYPOINT_NAMES, SIDES
from ...core.errors import HumorError
from ...core.options import LONGEST_SIDE, Options
from ...core.progress import Progress
from ...observations import Hands, Keypoints, Observations
from ..span import frames_in_range
from . import anatomy
from .anatomy import hand_confidence, sample, select_columns
from .detections import CONFIDENCE, Detections, Z
from .layouts import LAYOUTS, LayoutOptions, parse_layout
from .names import HAND_NAMES, HAND_POINTS, NameIndex
from .planar import flat_axis, to_image_plane
from .points_2d import quarter_rotations, rotate_quarters, to_pixels
from .points_3d import NamedPoints, observations_3d
from .timestamps import frame_times
from .tracks import Rows, track_people

# Most tools output every point, seen or not. Under this confidence, its position is noise.
MIN_CONFIDENCE = 0.3
_MIN_POINTS = 3
_MAX_VALUE = 1e8
_MAX_ESTIMATE_METRES = 10
_HAND_FROM_WRIST = 0.1  # of the body's size


def people_in(
    path: Path, detections: Detections, options: Options, progress: Progress
) -> list[Observations]:
    """The most prominent first, all on the same times."""
    numbers, times = frame_times(detections, options.fps)
    wanted = frames_in_range(path, times, options)
    numbers, times = numbers[wanted], times[wanted]
    _mark_missing(detections.values)
    found = _rows(detections, np.isin(detections.frames, numbers))
    names, is_3d = _interpret(found, choice := parse_layout(options.layout))
    if is_3d and flat_axis(space := found.values[..., :3]) is not None:
        found.values[..., :2], is_3d = to_image_plane(space, names, choice, found.metadata), False
    metadata, lookup = found.metadata, NameIndex(names)

    body = lookup.keypoints()
    if is_3d:
        body = [column for column in body if column is not None]
        body = body if len(body) >= _MIN_POINTS else list(range(len(names)))  # markers on the skin
    elif sum(column is not None for column in body) < _MIN_POINTS:
        raise HumorError(
            f"its points ({', '.join(repr(name[:30]) for name in names[:3])}, ...) are not a "
            "person's. Name them after joints, like left_knee and RWrist."
        )
    else:
        found.values[(np.abs(found.values[..., :2]) > 2 * LONGEST_SIDE).any(-1)] = np.nan
    found = _rows(found, body=body)
    points = select_columns(found.values, body)  # pyright: ignore
    tracks = track_people(
        times,
        np.searchsorted(numbers, found.frames),
        points[..., : 3 if is_3d else 2],
        np.nan_to_num(points[..., CONFIDENCE]).mean(1),
        found.identities,
        lambda done: progress("Tracking the people", done),
    )
    if metadata.is_own and (identities := found.identities) is not None:
        tracks.sort(key=lambda rows: identities[next(iter(rows.values()))])
    if not is_3d:
        return _observations_2d(path, times, found, lookup, tracks, options)
    positions = (_over_time(found.values[..., :3], rows, len(times)) for rows in tracks)
    people = (NamedPoints(path, times, names, own, "", metadata.notes) for own in positions)
    return [observations_3d(person, options) for person in people]


def _mark_missing(values: Float[np.ndarray, "N K 4"]) -> None:
    """Tools write a point that they lack as NaN, as zeros, or as -1, -1."""
    x, y, z = values[..., 0], values[..., 1], values[..., Z]
    sane = (np.abs(x) < _MAX_VALUE) & (np.abs(y) < _MAX_VALUE) & ~(np.abs(z) > _MAX_VALUE)
    placeholder = (x == y) & np.isin(x, (0, -1)) & (np.isnan(z) | (z == 0) | (z == x))
    # The root of a 3D pose lies at the origin whenever its person is there.
    is_root = np.isfinite(z[:, 0]) & placeholder[:, 0] & ~placeholder[:, 1:].any(1)
    placeholder[:, 0] &= ~(is_root & (is_root.mean() > 0.5))
    values[~sane | placeholder] = np.nan


def _rows(
    found: Detections, wanted: np.ndarray | bool = True, body: list | None = None
) -> Detections:
    """Those that are wanted and show somebody."""
    points = found.values if body is None else select_columns(found.values[..., :1], body)
    kept = wanted & (np.isfinite(points[..., 0]).sum(1) >= _MIN_POINTS)
    if not kept.any():
        raise HumorError("no person is in these frames. Choose another clip or range.")
    if kept.all():
        return found
    rows = {
        name: getattr(found, name) for name in ("frames", "values", "estimate_3d", "identities")
    }
    return replace(found, **{name: v[kept] for name, v in rows.items() if v is not None})


def _interpret(found: Detections, choice: LayoutOptions) -> tuple[list[str], bool]:
    """The points' names, and whether they are 3D. Their confidences are normalised too."""
    values, metadata = found.values, found.metadata
    unnamed = values.shape[1] - len(found.names)
    is_bare = found.is_bare and not choice.is_3d
    if is_bare and (choice.is_3d is False or anatomy.is_flat(sample(values)[..., :3])):
        is_bare = False
        _use_third_as_confidence(values)
    _normalise_confidence(values)
    confident = sample(values)
    confident = np.where(confident[..., CONFIDENCE:] >= MIN_CONFIDENCE, confident[..., :3], np.nan)

    names, layout = list(found.names), None
    if unnamed:
        wanted = choice.layouts
        if not wanted and metadata.layout and len(LAYOUTS[metadata.layout].names) == unnamed:
            wanted = (metadata.layout,)
        layout = anatomy.find_layout(confident[:, :unnamed], wanted)
        names = [*LAYOUTS[layout].names, *names]
        if layout == "freemocap":
            names = _with_hands_at_wrists(names, confident, metadata.notes)
        if not choice.layouts and layout != "body25":
            metadata.notes.append(f"The points were read in the order of {LAYOUTS[layout].title}.")
    lookup, is_3d = NameIndex(names), choice.is_3d
    if is_3d is None:
        body = select_columns(confident, lookup.keypoints())
        is_mediapipe = lookup.find("footindex", "left") is not None or found.estimate_3d is not None
        if np.isfinite(body).any():
            is_3d = anatomy.looks_3d(body, is_bare, is_mediapipe)
        else:
            is_3d = not anatomy.is_flat(confident)
        if is_bare and not is_3d:
            _use_third_as_confidence(values)
            _normalise_confidence(values)
        if is_bare or (is_3d and is_mediapipe):
            where = "space, not in an image" if is_3d else "an image, not in space"
            metadata.notes.append(f"The points were taken to lie in {where}.")
    if is_3d and not np.isfinite(values[..., Z]).any():
        raise HumorError("its points have no z. Leave 3d out of the layout.")
    if not (metadata.is_own or (layout and LAYOUTS[layout].tool == "openpose")):
        values[values[..., CONFIDENCE] < MIN_CONFIDENCE] = np.nan
    values[~(values[..., CONFIDENCE] > 0) | (is_3d & np.isnan(values[..., Z]))] = np.nan
    if not is_3d:
        values[~values[..., :2].any(-1)] = np.nan
    if found.estimate_3d is not None and not (metadata.is_own or lookup.find("footindex", "left")):
        found.estimate_3d = None  # the networks know the errors of BlazePose's 3D estimate alone
    return names, is_3d


def _with_hands_at_wrists(
    names: list[str], points: Float[np.ndarray, "N K 3"], notes: list[str]
) -> list[str]:
    """Other tools join MediaPipe's body, hands and face in orders of their own."""
    parts = [[names.index(f"{side}_{part}") for side in SIDES] for part in ("hand_0", "wrist")]
    hands, wrists = (points[:, columns, :2] for columns in parts)
    size = anatomy.median(anatomy.extent(points[:, : parts[0][1], :2]))
    own, other = (
        anatomy.median(np.linalg.norm(hands - ends, axis=-1)) for ends in (wrists, wrists[:, ::-1])
    )
    if min(own, other) > _HAND_FROM_WRIST * size:
        notes.append("The hands' points are not at the wrists, and were left out.")
        return ["" if name in HAND_NAMES else name for name in names]
    twins = dict(zip(HAND_NAMES, np.roll(HAND_NAMES, HAND_POINTS).tolist(), strict=True))
    return [twins.get(name, name) for name in names] if other < own / 2 else names


def _use_third_as_confidence(values: Float[np.ndarray, "N K 4"]) -> None:
    if anatomy.may_be_confidence(values[..., Z], 100):
        values[..., CONFIDENCE] = values[..., Z]
    values[..., Z] = np.nan


def _normalise_confidence(values: Float[np.ndarray, "N K 4"]) -> None:
    """From 0 to 1, whatever scale the tool has; 1 where it gives none."""
    confidence, present = values[..., CONFIDENCE], np.isfinite(values[..., 0])
    confidence[~present] = np.nan
    # MediaPipe leaves the visibility of hands at 0, and some tools that of every point.
    unscored = ~(confidence > 0).any(0)
    if unscored.all() or np.ravel(unscored)[-2 * HAND_POINTS :].all():
        confidence[:, unscored] = np.nan
    scores = confidence[(confidence > 0) & (confidence < _MAX_VALUE)]
    if len(scores) and (top := np.quantile(scores[:: len(scores) // 10**5 + 1], 0.9)) > 1.5:
        confidence /= top
    confidence[present & np.isnan(confidence)] = 1
    confidence.clip(0, 1, out=confidence)


def _over_time(values: Float[np.ndarray, "N K C"], rows: Rows, frames: int) -> np.ndarray:
    own = np.full((frames, *values.shape[1:]), np.nan)
    own[list(rows)] = values[list(rows.values())]
    return own


def _observations_2d(
    path: Path,
    times: Float[np.ndarray, " T"],
    found: Detections,
    lookup: NameIndex,
    tracks: list[Rows],
    options: Options,
) -> list[Observations]:
    values, size = _upright_pixels(found, lookup, options)
    metadata, people, sides = found.metadata, [], values.shape[1] // len(HAND_NAMES) * len(SIDES)
    source = _source(path, metadata.video, metadata.notes)
    cuts = tuple(cut for cut in metadata.cuts if times[0] < cut <= times[-1])
    for rows in tracks:
        body, fingers = np.split(_over_time(values, rows, len(times)), [len(KEYPOINT_NAMES)], 1)
        pixels, confidence, estimate_3d = _parts(body)
        keypoints = Keypoints(
            pixels,
            confidence,
            size,
            estimate_3d,
            metadata.focal_px,
            framing=metadata.framing if size == metadata.size else None,
        )
        pixels, confidence, estimate_3d = _parts(fingers.reshape(len(times), sides, HAND_POINTS, 7))
        confidence = hand_confidence(confidence)
        hands = None if confidence is None else Hands(pixels, confidence, estimate_3d)
        notes = tuple(metadata.notes)
        people.append(Observations(times, keypoints, source, notes, hands=hands, cuts=cuts))
    return people


def _upright_pixels(
    found: Detections, lookup: NameIndex, options: Options
) -> tuple[Float[np.ndarray, "N K 7"], tuple[int, int]]:
    """Our keypoints and then any hands, each with its 3D estimate last; and the image's size."""
    metadata, body, columns = found.metadata, len(KEYPOINT_NAMES), lookup.keypoints()
    if sum(column is not None for column in lookup.hands()) > len(SIDES):
        columns += lookup.hands()
    values = select_columns(found.values, columns)
    estimate_3d = np.full_like(values[..., :3], np.nan)
    if found.estimate_3d is not None:
        estimate_3d = select_columns(found.estimate_3d, columns)
    estimate_3d[~(np.abs(estimate_3d) < _MAX_ESTIMATE_METRES)] = np.nan
    xy, notes = values[..., :2], metadata.notes
    pixels, size = to_pixels(
        xy, xy[:, :body], estimate_3d[:, :body], metadata.size, options.size, notes
    )
    degrees = parse_layout(options.layout).rotation
    if quarters := quarter_rotations(pixels[:, :body], degrees, metadata.may_be_rotated, notes):
        pixels = rotate_quarters(pixels - np.divide(size, 2), quarters)
        estimate_3d = rotate_quarters(estimate_3d, quarters)
        size = (size[1], size[0]) if quarters % 2 else size
        pixels += np.divide(size, 2)
    return np.concatenate([pixels, values[..., Z:], estimate_3d], -1), size


def _parts(
    values: Float[np.ndarray, "*batch 7"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Pixels, confidence, and the 3D estimate if there is one."""
    known = np.nan_to_num(values)
    return known[..., :2], known[..., CONFIDENCE], known[..., 4:] if known[..., 4:].any() else None


def _source(path: Path, video: str, notes: list[str]) -> str:
    """The video that our own detections were made from, if it is still where they say."""
    if not video:
        return str(path.absolute())
    # A network path is never followed: on Windows, merely looking would contact its host.
    if not {*video[:2]} <= {"/", "\\"}:
        for candidate in (path.parent / video, path.parent / Path(video).name):
            if os.path.exists(candidate):  # noqa: PTH110 (Path.exists raises for a name that is too long)
                return os.path.abspath(candidate)  # noqa: PTH100 (which also removes "..")
    notes.append(f"The video {Path(video).name[:100]!r} was not found beside the keypoints.")
    return str(path.absolute())
