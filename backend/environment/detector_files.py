"""Finding the detector's networks: as .tflite files, or inside Google's .task bundles."""

import zipfile
import zlib
from pathlib import Path

from ..errors import HumorError
from .folders import models_folder

# Each network's name inside a .task bundle.
_BUNDLED = {
    "pose_detection": "pose_detector.tflite",
    "pose_landmark_full": "pose_landmarks_detector.tflite",
    "hand_landmark_full": "hand_landmarks_detector.tflite",
}
POSE_MODELS = ("pose_detection", "pose_landmark_full")
MAX_MODEL_BYTES = 2**28
_SET_UP = "Run set-up: the Set up button in Blender, or `humor setup`."


def read_detector_model(name: str, folder: Path | None = None) -> bytes:
    """The network `name`, from `folder` or else from models_folder()."""
    folder = folder or models_folder()
    for path in [folder / f"{name}.tflite", *_bundles(folder)]:
        if path.is_file() and (model := _read(path, _BUNDLED[name])) is not None:
            if model[4:8] != b"TFL3":
                raise HumorError(f"{path}: is damaged or holds no LiteRT network. {_SET_UP}")
            return model
    raise HumorError(f"{folder}: lacks the detector's file {name}.tflite. {_SET_UP}")


def holds_detector(folder: Path) -> bool:
    """A quick look at the folder, which reads no file."""
    return all((folder / f"{name}.tflite").is_file() for name in POSE_MODELS) or any(
        _bundles(folder)
    )


def _bundles(folder: Path) -> list[Path]:
    # Google's lite, full and heavy bundles use the same inner names: full is the one we measure.
    return sorted(folder.glob("*.[tT][aA][sS][kK]"), key=lambda p: ("full" not in p.name, p))


def _read(path: Path, bundled_name: str) -> bytes | None:
    try:
        if path.suffix == ".tflite":
            with path.open("rb") as file:
                return file.read(MAX_MODEL_BYTES)
        with zipfile.ZipFile(path) as bundle:
            if bundled_name not in bundle.namelist():
                return None
            with bundle.open(bundled_name) as file:
                return file.read(MAX_MODEL_BYTES)
    except (OSError, zipfile.BadZipFile, zlib.error) as error:
        raise HumorError(f"{path}: cannot be read ({error}). Replace or remove it.") from error
