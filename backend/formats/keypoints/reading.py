"""Which reader a file of keypoints or markers needs, told by its content."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from ...core.options import Options
from ...core.progress import Progress
from ...observations import Observations
from ..arrays import NPY_MAGIC, npz_keys
from ..text import decode_text, read_text
from ..zips import is_zip
from . import documents
from .c3d import is_c3d, read_c3d
from .detections import MAX_FILE_BYTES, Detections
from .json_frames import JsonFrame, as_detections
from .json_people import is_openpose_frame, parse_document
from .layouts import parse_layout
from .npy import read_array_points
from .people import people_in
from .series import has_siblings, read_series
from .table_people import table_detections
from .tables import is_table, read_table
from .trc import is_trc, read_trc
from .yolo import is_labels

Reader = Callable[[Path, Options, Progress], list[Observations]]
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{\]]|null))')


def reader_for(path: Path, start: bytes) -> Reader | None:
    """`start` is how the file begins. The reader's errors may not name the file."""
    if start.startswith(NPY_MAGIC) or (is_zip(path) and npz_keys(path)):
        return _with_people(_read_array)
    if path.is_dir() or is_zip(path):
        return read_clip
    if is_c3d(start) or path.suffix.lower() == ".c3d":
        return read_c3d
    if not is_text(start):
        return None
    text = decode_text(start)
    if _JSON_START.match(text) or path.suffix.lower() == ".json":
        return _with_people(_read_json)
    if is_trc(text):
        return read_trc
    if is_labels(text) and (has_siblings(path) or not is_table(text)):
        return read_clip
    return _with_people(_read_csv) if is_table(text) else None


def is_text(start: bytes) -> bool:
    text = decode_text(start)
    return bool(text) and "\0" not in text and "\1" not in text


def _with_people(read: Callable[[Path, Options, Progress], Detections]) -> Reader:
    def read_people(path: Path, options: Options, progress: Progress) -> list[Observations]:
        return people_in(path, read(path, options, progress), options, progress)

    return read_people


read_clip = _with_people(read_series)


def _read_array(path: Path, options: Options, progress: Progress) -> Detections:
    return read_array_points(path, parse_layout(options.layout).camera)


def _read_json(path: Path, options: Options, progress: Progress) -> Detections:
    progress("Reading the keypoints", 0.0)
    document = parse_document(read_text(path, MAX_FILE_BYTES))
    if is_openpose_frame(document) or (documents.may_be_one_frame(document) and has_siblings(path)):
        return read_series(path, options, progress)

    def frames() -> Iterator[JsonFrame]:
        for frame in documents.frames_of(document):
            progress("Reading the keypoints", 0.5)
            yield frame

    return as_detections(frames(), *documents.metadata_in(document))


def _read_csv(path: Path, options: Options, progress: Progress) -> Detections:
    table = read_table(read_text(path, MAX_FILE_BYTES), progress)
    return table_detections(table, parse_layout(options.layout).camera)
