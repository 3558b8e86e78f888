"""Finding the detector's networks: as .tflite files, or inside Google's .task bundles."""

import hashlib
import zipfile
import zlib
from pathlib import Path

from ..core.errors import HumorError
from .folders import models_folder

HEAVY = "pose_landmark_heavy"
# Each network's name inside a .task bundle.
_BUNDLED = {
    HEAVY: "pose_landmarks_detector.tflite",
    "pose_detection": "pose_detector.tflite",
    "pose_landmark_full": "pose_landmarks_detector.tflite",
    "hand_landmark_full": "hand_landmarks_detector.tflite",
}
# The lite, full and heavy bundles use the same inner names. Their landmarkers have 3, 6 and 28 MB.
_MIN_HEAVY_BYTES = 20_000_000
HEAVY_SHA256 = "59e42d71bcd44cbdbabc419f0ff76686595fd265419566bd4009ef703ea8e1fe"
# The networks in Google's mediapipe wheel, which lacks the heavy one.
SHA256 = {
    "pose_detection": "9ba9dd3d42efaaba86b4ff0122b06f29c4122e756b329d89dca1e297fd8f866c",
    "pose_landmark_full": "e9a5c5cb17f736fafd4c2ec1da3b3d331d6edbe8a0d32395855aeb2cdfd64b9f",
    "hand_landmark_full": "11c272b891e1a99ab034208e23937a8008388cf11ed2a9d776ed3d01d0ba00e3",
}
POSE_MODELS = ("pose_detection", "pose_landmark_full")
MAX_MODEL_BYTES = 2**28
NO_HEAVY_NOTE = (
    "The detector for the best quality is not set up, so the fast one was used. "
    "Run set-up again: the Set up button in Blender, or `humor setup`."
)
_SET_UP = "Run set-up: the Set up button in Blender, or `humor setup`."


def read_detector_model(name: str, folder: Path | None = None) -> bytes:
    """The network `name`, from `folder` or else from models_folder()."""
    folder = folder or models_folder()
    for path in [folder / f"{name}.tflite", *_bundles(folder)]:
        if path.is_file() and (model := read_network(path, name)) is not None:
            # A bundle has its own checksums.
            if model[4:8] != b"TFL3" or (path.suffix == ".tflite" and not is_intact(name, model)):
                raise HumorError(f"{path}: is damaged or is another network. {_SET_UP}")
            return model
    raise HumorError(f"{folder}: lacks the detector's file {name}.tflite. {_SET_UP}")


def is_intact(name: str, model: bytes) -> bool:
    return hashlib.sha256(model).hexdigest() == (HEAVY_SHA256 if name == HEAVY else SHA256[name])


def holds_detector(folder: Path) -> bool:
    """A quick look at the folder, which reads no file."""
    return all((folder / f"{name}.tflite").is_file() for name in POSE_MODELS) or any(
        _bundles(folder)
    )


def holds_heavy(folder: Path) -> bool:
    """Whether the heavy landmarker is there, intact or not. It reads no network."""
    return (folder / f"{HEAVY}.tflite").is_file() or any(map(is_heavy_bundle, _bundles(folder)))


def is_heavy_bundle(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as bundle:
            return bundle.getinfo(_BUNDLED[HEAVY]).file_size >= _MIN_HEAVY_BYTES
    except (OSError, zipfile.BadZipFile, KeyError):
        return False


def _bundles(folder: Path) -> list[Path]:
    # Any bundle's landmarker may stand in for full, but full is the one we measure.
    return sorted(folder.glob("*.[tT][aA][sS][kK]"), key=lambda p: ("full" not in p.name, p))


def read_network(path: Path, name: str) -> bytes | None:
    """From a .tflite file or a bundle, unchecked. None if the bundle lacks it."""
    bundled_name = _BUNDLED[name]
    try:
        if path.suffix == ".tflite":
            with path.open("rb") as file:
                return file.read(MAX_MODEL_BYTES)
        if name == HEAVY and not is_heavy_bundle(path):
            return None
        with zipfile.ZipFile(path) as bundle:
            if bundled_name not in bundle.namelist():
                return None
            with bundle.open(bundled_name) as file:
                return file.read(MAX_MODEL_BYTES)
    except (OSError, zipfile.BadZipFile, zlib.error) as error:
        raise HumorError(f"{path}: cannot be read ({error}). Replace or remove it.") from error
