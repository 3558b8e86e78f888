"""Observations kept on disk by the content that they came from. Any failure here is only a miss."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..body.skeleton import KEYPOINT_NAMES
from ..environment.detector_files import read_detector_model
from ..environment.folders import cache_folder
from ..errors import HumorError
from ..formats.atomic import atomic_write
from ..formats.npz import read_arrays
from ..observations import Keypoints, Observations
from .blazepose import MODEL_NAMES

VERSION = 1  # raise it with every change to what decoding, detection or tracking gives
MAX_BYTES = 512 * 2**20  # about eight hours of video


def entry_for(video: Path, span: tuple[float, float], tick: Callable[[], None]) -> Path | None:
    digest = hashlib.sha256(f"{VERSION} {span[0]:.6f} {span[1]:.6f}".encode())
    for name in MODEL_NAMES:
        digest.update(read_detector_model(name))
    try:
        with video.open("rb") as file:
            while block := file.read(2**22):
                digest.update(block)
                tick()
    except OSError:
        return None
    return cache_folder() / "detections" / f"{digest.hexdigest()}.npz"


def load(entry: Path) -> Observations | None:
    try:
        arrays = read_arrays(entry)
        times, (width, height) = arrays["times"], arrays["image_size"].tolist()
        points = (len(times), len(KEYPOINT_NAMES))
        shapes = {"times": points[:1], "confidence": points}
        shapes |= {"pixels": (*points, 2), "hint": (*points, 3)}
        if any(arrays[k].shape != s or not np.isfinite(arrays[k]).all() for k, s in shapes.items()):
            return None
        pixels, confidence, hint = (
            arrays[k].astype(float) for k in ("pixels", "confidence", "hint")
        )
        notes = tuple(arrays["notes"].tolist())
    except Exception:  # damaged zip headers raise errors of nearly any kind
        return None
    with suppress(OSError):
        os.utime(entry)  # the entries unused for longest go first
    return Observations(times, Keypoints(pixels, confidence, (width, height), hint), notes=notes)


def store(entry: Path, observations: Observations) -> None:
    keypoints = observations.keypoints
    assert keypoints is not None and keypoints.hint is not None
    with suppress(OSError, HumorError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(entry) as temporary, temporary.open("wb") as file:
            np.savez(
                file,
                times=observations.times,
                pixels=keypoints.pixels.astype(np.float32),
                confidence=keypoints.confidence.astype(np.float32),
                hint=keypoints.hint.astype(np.float32),
                image_size=np.array(keypoints.image_size),
                notes=np.array(observations.notes, dtype=str),
            )
        _trim(entry.parent)


def _trim(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("*.npz")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
