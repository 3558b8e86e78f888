"""The take's own file: an .npz without pickles. docs/formats.md lists its keys."""

from pathlib import Path

import numpy as np

from ..body.shape import Shape, stored_shape
from ..body.skeleton import BODY_CONTACT_NAMES, BODY_JOINTS, CONTACT_NAMES, JOINT_NAMES, PARENTS
from ..core import stored_names as keys
from ..core.atomic import atomic_write
from ..core.camera import Camera, CameraPath
from ..core.errors import HumorError
from ..core.options import ROTATIONS
from ..core.rotations import continuous, matrix_to_quaternion, quaternion_to_matrix
from ..take import Take
from .arrays import Arrays, numbers, read_npz
from .smpl.amass import is_amass, read_amass
from .smpl.stored import arrays_to_smpl, smpl_to_arrays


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
    shape = stored_shape(take.shape)
    arrays = {
        keys.VERSION: np.array(keys.TAKE_VERSION),
        keys.TIMES: take.times.astype(np.float64),
        keys.JOINTS: take.joints.astype(np.float32),
        keys.JOINT_NAMES: np.array(JOINT_NAMES),
        keys.ROTATIONS: continuous(matrix_to_quaternion(take.rotations)).astype(np.float32),
        keys.REST_JOINTS: take.rest_joints.astype(np.float32),
        keys.CONTACTS: take.contacts.astype(np.float32),
        keys.CONTACT_NAMES: np.array(CONTACT_NAMES),
        keys.SHAPE: np.array(list(shape.values()), np.float64),
        keys.SHAPE_NAMES: np.array(list(shape)),
        keys.SOURCE: np.array(take.source),
        keys.METHOD: np.array(take.method),
        keys.NOTES: np.array(take.notes, dtype=str),
    }
    if take.observed is not None:
        arrays[keys.OBSERVED] = take.observed.astype(np.float32)
    if take.uncertainty is not None:
        arrays[keys.UNCERTAINTY] = take.uncertainty.astype(np.float32)
    if take.body_contacts is not None:
        arrays[keys.BODY_CONTACTS] = take.body_contacts.astype(np.float32)
        arrays[keys.BODY_CONTACT_NAMES] = np.array(BODY_CONTACT_NAMES)
    if take.camera:
        arrays |= _camera_to_arrays(take.camera)
    if take.source_fps:
        arrays[keys.SOURCE_FPS] = np.array(take.source_fps, np.float64)
    if take.source_rotation:
        arrays[keys.SOURCE_ROTATION] = np.array(take.source_rotation)
    return arrays | smpl_to_arrays(take)


def _camera_to_arrays(camera: Camera) -> Arrays:
    arrays = {
        keys.IMAGE_SIZE: np.array(camera.image_size),
        keys.FOCAL: np.array(camera.focal_px, np.float64),
        keys.CAMERA_POSE: camera.world_from_camera.astype(np.float64),
    }
    if camera.path:
        arrays[keys.CAMERA_TIMES] = camera.path.times.astype(np.float64)
        arrays[keys.CAMERA_POSES] = camera.path.world_from_camera.astype(np.float64)
        arrays[keys.CAMERA_FOCALS] = camera.path.focal_px.astype(np.float64)
    return arrays


def arrays_to_take(arrays: Arrays) -> Take:
    version = _entry(arrays, keys.VERSION)
    if version > keys.TAKE_VERSION:
        raise HumorError(
            f"has format version {version:g}, and this release reads up to {keys.TAKE_VERSION}. "
            "Update HuMoR."
        )
    times = _times(arrays, keys.TIMES)
    frames, joints = len(times), len(JOINT_NAMES)
    quaternions = _entry(arrays, keys.ROTATIONS, frames, joints, 4)
    if np.linalg.norm(quaternions, axis=-1).min() < 1e-6:
        raise _damaged(keys.ROTATIONS)
    rest_joints = _entry(arrays, keys.REST_JOINTS, joints, 3)
    if np.linalg.norm(rest_joints[1:] - rest_joints[list(PARENTS[1:])], axis=-1).min() < 1e-6:
        raise _damaged(keys.REST_JOINTS)
    shape = _shape(arrays)
    return Take(
        times=times,
        rotations=quaternion_to_matrix(quaternions),
        root=_entry(arrays, keys.JOINTS, frames, joints, 3)[:, 0],
        contacts=_fractions(arrays, keys.CONTACTS, (frames, len(CONTACT_NAMES))),
        rest_joints=rest_joints,
        shape=shape,
        camera=_camera(arrays) if keys.FOCAL in arrays else None,
        source=str(arrays.get(keys.SOURCE, "")),
        method=str(arrays.get(keys.METHOD, "")),
        notes=tuple(str(note) for note in np.ravel(arrays.get(keys.NOTES, ()))),
        observed=_fractions(arrays, keys.OBSERVED, (frames,)) if keys.OBSERVED in arrays else None,
        source_fps=_rate(arrays) if keys.SOURCE_FPS in arrays else None,
        smpl=arrays_to_smpl(arrays, rest_joints, shape),
        uncertainty=_uncertainty(arrays, frames) if keys.UNCERTAINTY in arrays else None,
        source_rotation=_source_rotation(arrays) if keys.SOURCE_ROTATION in arrays else 0,
        body_contacts=_body_contacts(arrays, frames) if keys.BODY_CONTACTS in arrays else None,
    )


def _uncertainty(arrays: Arrays, frames: int) -> np.ndarray:
    if (errors := _entry(arrays, keys.UNCERTAINTY, frames, BODY_JOINTS)).min() < 0:
        raise _damaged(keys.UNCERTAINTY)
    return errors


def _body_contacts(arrays: Arrays, frames: int) -> np.ndarray:
    return _fractions(arrays, keys.BODY_CONTACTS, (frames, len(BODY_CONTACT_NAMES)))


def _source_rotation(arrays: Arrays) -> int:
    if (degrees := float(_entry(arrays, keys.SOURCE_ROTATION))) not in ROTATIONS:
        raise _damaged(keys.SOURCE_ROTATION)
    return int(degrees)


def _rate(arrays: Arrays) -> float:
    if (rate := float(_entry(arrays, keys.SOURCE_FPS))) <= 0:
        raise _damaged(keys.SOURCE_FPS)
    return rate


def _shape(arrays: Arrays) -> Shape:
    values = _entry(arrays, keys.SHAPE, len(keys.SHAPE_FIELDS))
    try:
        return Shape(*values.tolist())
    except HumorError as error:
        raise _damaged(keys.SHAPE) from error


def _camera(arrays: Arrays) -> Camera:
    width, height = _entry(arrays, keys.IMAGE_SIZE, 2)
    focal_px = float(_entry(arrays, keys.FOCAL))
    if min(width, height, focal_px) < 1:
        raise _damaged(keys.FOCAL if focal_px < 1 else keys.IMAGE_SIZE)
    pose = _poses(arrays, keys.CAMERA_POSE, ())
    path = _camera_path(arrays) if keys.CAMERA_TIMES in arrays else None
    return Camera((int(width), int(height)), focal_px, pose, path)


def _camera_path(arrays: Arrays) -> CameraPath:
    times = _times(arrays, keys.CAMERA_TIMES)
    focals = _entry(arrays, keys.CAMERA_FOCALS, *times.shape)
    if focals.min() < 1:
        raise _damaged(keys.CAMERA_FOCALS)
    return CameraPath(times, _poses(arrays, keys.CAMERA_POSES, times.shape), focals)


def _poses(arrays: Arrays, key: str, batch: tuple[int, ...]) -> np.ndarray:
    poses = _entry(arrays, key, *batch, 4, 4)
    rotations = poses[..., :3, :3]
    if not np.allclose(rotations @ rotations.swapaxes(-1, -2), np.eye(3), atol=1e-2):
        raise _damaged(key)
    return poses


def _times(arrays: Arrays, key: str) -> np.ndarray:
    times = _entry(arrays, key, None)
    if len(times) == 0 or (np.diff(times) <= 0).any():
        raise _damaged(key)
    return times


def _fractions(arrays: Arrays, key: str, shape: tuple[int, ...]) -> np.ndarray:
    values = _entry(arrays, key, *shape)
    if np.abs(values - 0.5).max() > 0.501:
        raise _damaged(key)
    return values.clip(0, 1)


def _entry(arrays: Arrays, key: str, *shape: int | None) -> np.ndarray:
    if key not in arrays:
        raise HumorError(f"is no take: it lacks '{key}'. Choose a take's .npz file.")
    return numbers(arrays, key, *shape)


def _damaged(key: str) -> HumorError:
    return HumorError(f"has a damaged '{key}' entry. Make the take again.")
