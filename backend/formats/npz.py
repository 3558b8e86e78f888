"""The take's own file: an .npz without pickles. docs/formats.md lists its keys."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path

import numpy as np

from ..body.shape import Shape
from ..body.skeleton import CONTACT_NAMES, JOINT_NAMES, PARENTS
from ..core.atomic import atomic_write
from ..core.camera import Camera, CameraPath
from ..core.errors import HumorError
from ..core.rotations import continuous, matrix_to_quaternion, quaternion_to_matrix
from ..take import Take
from .arrays import MAX_VALUE, Arrays, read_npz
from .smpl.amass import is_amass, read_amass
from .smpl.stored import arrays_to_smpl, smpl_to_arrays

FORMAT_VERSION = 1


def write_take(take: Take, path: Path) -> None:
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **take_to_arrays(take))  # pyright: ignore[reportArgumentType]


def read_take(path: Path) -> Take:
    if is_amass(path):
        return read_amass(path)
    try:
        return arrays_to_take(read_npz(path))
    except HumorError as error:
        raise HumorError(f"{path}: {error}") from error


def write_camera(camera: Camera, path: Path) -> None:
    """A camera alone, under the keys that it has in a take."""
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **_camera_to_arrays(camera))  # pyright: ignore[reportArgumentType]


def read_camera(path: Path) -> Camera:
    try:
        return _camera(read_npz(path))
    except HumorError as error:
        raise HumorError(f"{path}: {error}") from error


def take_to_arrays(take: Take) -> Arrays:
    shape = asdict(take.shape)
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "times": take.times.astype(np.float64),
        "joints": take.joints.astype(np.float32),
        "joint_names": np.array(JOINT_NAMES),
        "rotations": continuous(matrix_to_quaternion(take.rotations)).astype(np.float32),
        "rest_joints": take.rest_joints.astype(np.float32),
        "contacts": take.contacts.astype(np.float32),
        "contact_names": np.array(CONTACT_NAMES),
        "shape": np.array(list(shape.values()), np.float64),
        "shape_names": np.array(list(shape)),
        "source": np.array(take.source),
        "method": np.array(take.method),
        "notes": np.array(take.notes, dtype=str),
    }
    if take.observed is not None:
        arrays["observed"] = take.observed.astype(np.float32)
    if take.camera:
        arrays |= _camera_to_arrays(take.camera)
    if take.source_fps:
        arrays["source_fps"] = np.array(take.source_fps, np.float64)
    return arrays | smpl_to_arrays(take)


def _camera_to_arrays(camera: Camera) -> Arrays:
    arrays = {
        "image_size": np.array(camera.image_size),
        "focal_px": np.array(camera.focal_px, np.float64),
        "world_from_camera": camera.world_from_camera.astype(np.float64),
    }
    if camera.path:
        arrays["camera_times"] = camera.path.times.astype(np.float64)
        arrays["camera_poses"] = camera.path.world_from_camera.astype(np.float64)
        arrays["camera_focals_px"] = camera.path.focal_px.astype(np.float64)
    return arrays


def arrays_to_take(arrays: Arrays) -> Take:
    version = _numbers(arrays, "format_version", ())
    if version > FORMAT_VERSION:
        raise HumorError(
            f"has format version {version:g}, and this release reads up to {FORMAT_VERSION}. "
            "Update HuMoR."
        )
    times = _times(arrays, "times")
    frames, joints = len(times), len(JOINT_NAMES)
    quaternions = _numbers(arrays, "rotations", (frames, joints, 4))
    if np.linalg.norm(quaternions, axis=-1).min() < 1e-6:
        raise _damaged("rotations")
    rest_joints = _numbers(arrays, "rest_joints", (joints, 3))
    if np.linalg.norm(rest_joints[1:] - rest_joints[list(PARENTS[1:])], axis=-1).min() < 1e-6:
        raise _damaged("rest_joints")
    shape = _shape(arrays)
    return Take(
        times=times,
        rotations=quaternion_to_matrix(quaternions),
        root=_numbers(arrays, "joints", (frames, joints, 3))[:, 0],
        contacts=_shares(arrays, "contacts", (frames, len(CONTACT_NAMES))),
        rest_joints=rest_joints,
        shape=shape,
        camera=_camera(arrays) if "focal_px" in arrays else None,
        source=str(arrays.get("source", "")),
        method=str(arrays.get("method", "")),
        notes=tuple(str(note) for note in np.ravel(arrays.get("notes", ()))),
        observed=_shares(arrays, "observed", (frames,)) if "observed" in arrays else None,
        source_fps=_rate(arrays) if "source_fps" in arrays else None,
        smpl=arrays_to_smpl(arrays, rest_joints, shape),
    )


def _rate(arrays: Arrays) -> float:
    if (rate := float(_numbers(arrays, "source_fps", ()))) <= 0:
        raise _damaged("source_fps")
    return rate


def _shape(arrays: Arrays) -> Shape:
    values = _numbers(arrays, "shape", (len(asdict(Shape())),))
    try:
        return Shape(*values.tolist())
    except HumorError as error:
        raise _damaged("shape") from error


def _camera(arrays: Arrays) -> Camera:
    width, height = _numbers(arrays, "image_size", (2,))
    focal_px = float(_numbers(arrays, "focal_px", ()))
    if min(width, height, focal_px) < 1:
        raise _damaged("focal_px" if focal_px < 1 else "image_size")
    pose = _poses(arrays, "world_from_camera", ())
    path = _camera_path(arrays) if "camera_times" in arrays else None
    return Camera((int(width), int(height)), focal_px, pose, path)


def _camera_path(arrays: Arrays) -> CameraPath:
    times = _times(arrays, "camera_times")
    focals = _numbers(arrays, "camera_focals_px", times.shape)
    if focals.min() < 1:
        raise _damaged("camera_focals_px")
    return CameraPath(times, _poses(arrays, "camera_poses", times.shape), focals)


def _poses(arrays: Arrays, key: str, batch: tuple[int, ...]) -> np.ndarray:
    poses = _numbers(arrays, key, (*batch, 4, 4))
    turns = poses[..., :3, :3]
    if not np.allclose(turns @ turns.swapaxes(-1, -2), np.eye(3), atol=1e-2):
        raise _damaged(key)
    return poses


def _times(arrays: Arrays, key: str) -> np.ndarray:
    times = _numbers(arrays, key, (np.size(arrays.get(key, ())),))
    if len(times) == 0 or (np.diff(times) <= 0).any():
        raise _damaged(key)
    return times


def _shares(arrays: Arrays, key: str, shape: tuple[int, ...]) -> np.ndarray:
    values = _numbers(arrays, key, shape)
    if np.abs(values - 0.5).max() > 0.501:
        raise _damaged(key)
    return values.clip(0, 1)


def _numbers(arrays: Arrays, key: str, shape: tuple[int, ...]) -> np.ndarray:
    if key not in arrays:
        raise HumorError(f"is no take: it lacks '{key}'. Choose a take's .npz file.")
    values = arrays[key]
    if values.dtype.kind not in "fiub" or values.shape != shape:
        raise _damaged(key)
    values = values.astype(np.float64)
    if not (np.abs(values) < MAX_VALUE).all():
        raise _damaged(key)
    return values


def _damaged(key: str) -> HumorError:
    return HumorError(f"has a damaged '{key}' entry. Make the take again.")
