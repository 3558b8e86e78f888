"""SMPL poses as a take, and a take as an AMASS-style .npz. Needs only numpy, and no model file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...body.shape import Shape, stored_shape
from ...body.skeleton import BODY_JOINTS, CONTACT_NAMES, JOINT, PARENTS
from ...body.smpl_body import SmplBody
from ...core.annotations import Float
from ...core.atomic import atomic_write
from ...core.errors import HumorError, naming
from ...core.filters import frame_rate
from ...core.options import FPS_RANGE
from ...core.resampling import RATE, even_times
from ...core.rotations import matrix_to_rotvec
from ...core.stored_names import SHAPE_FIELDS
from ...motion.contacts import label_contacts
from ...motion.floor import on_floor
from ...take import Take, smpl_of
from ..arrays import Arrays, numbers
from ..keypoints.names import first_key
from ..span import MAX_SECONDS
from . import conventions
from .conventions import GENDERS, KINDS, OURS_FROM_SMPL, kind_with
from .proxy_body import origin_of, pivot_of, proxy_body
from .tracks import BODY, FRAMES, HANDS, OWN, POSES, RATES, ROOT, TRANS, SmplTrack, smpl_tracks
from .tracks import is_amass as is_amass

MAX_FRAMES = 250_000  # over half an hour at 120 frames a second
AMASS_SUFFIXES = (".amass.npz", *(f".{kind}.npz" for kind in KINDS))
WORLD_FROM_FILE = {"z": np.eye(3), "y": OURS_FROM_SMPL, "-y": OURS_FROM_SMPL.T}  # by the up axis
_NEAR_FLOOR = 0.03  # metres; a capture whose feet are this near Z = 0 stays where it is
_LYING_PELVIS, _STANDING_PELVIS = (0.04, 0.35), (0.8, 1.5)

_ORTHONORMAL_WITHIN = 0.05
_CAMERA_NOTE = "The poses are in the camera's frame, and move and tilt with it."


def read_amass(path: Path, *, fps: float | None = None, up: str | None = None) -> Take:
    """`fps` counts if the file states no rate. `up` is one of WORLD_FROM_FILE."""
    with naming(path):
        first, *others = smpl_tracks(path)
    take = track_to_take(first, path, fps=fps, up=up)
    note = (
        f"The file holds {len(others) + 1} people, and the one who is seen longest was read. "
        "Reconstruct can choose another."
    )
    return replace(take, notes=(*take.notes, note)) if others else take


def track_to_take(
    track: SmplTrack, path: Path, *, fps: float | None = None, up: str | None = None
) -> Take:
    with naming(path):
        arrays, notes = track.arrays, [_CAMERA_NOTE] * track.in_camera
        poses, kind = _poses(arrays, notes)
        times = _frame_numbers(arrays, len(poses)) / _rate(arrays, fps, notes)
        if times[-1] - times[0] > MAX_SECONDS:
            raise HumorError(f"lasts over {MAX_SECONDS // 60} minutes, the limit. Split it.")
        if key := first_key(arrays, TRANS):
            trans = numbers(arrays, key, len(poses), 3)
        else:
            trans = np.zeros((len(poses), 3))
            notes.append("The file holds no translation, so the body stays in place.")
        is_own = all(key in arrays for key in OWN)
        if not is_own and conventions.rests_with_z_up(poses):
            poses, track = conventions.from_z_up_rest(poses), track._replace(up=None)
            notes.append("The poses were taken to be of a body that rests with Z up, unlike SMPL.")
        rotations = conventions.poses_to_rotations(poses, kind)
        up = up or track.up or ("z" if is_own else _up_axis(rotations, trans))
        if up != "z":
            notes.append(f"The file's {up.upper()} axis was taken to point up.")
        rotations[:, 0] = WORLD_FROM_FILE[up] @ rotations[:, 0]
        origin = np.array(KINDS[kind].pelvis)
        trans = (trans + origin) @ WORLD_FROM_FILE[up].T - origin
        gender = _word(arrays, "gender", tuple(GENDERS)) or "neutral"
        if is_own:
            shape, joints, pivot, origin = _own_body(arrays)
        else:
            shape, joints, pivot = proxy_body(rotations, trans, times, gender)
            notes.append(f"Our own body, {shape.height:.2f} m tall, is a proxy for the SMPL body.")
        body = SmplBody(kind, gender, _betas(arrays), pivot, origin, joints, shape)
    contacts = np.zeros((len(times), len(CONTACT_NAMES)))
    take = Take(
        times, rotations, trans, contacts, joints, shape, None, str(path.absolute()), "smpl"
    )
    return with_trajectory(replace(take, notes=tuple(notes)), body, trans, ground=not is_own)


def write_amass(take: Take, path: Path) -> None:
    """The name's ending picks the model; without one it is the take's own, or SMPL-H."""
    body = smpl_of(take)
    kind = next((kind for kind in KINDS if path.name.lower().endswith(f".{kind}.npz")), None)
    kind = kind or (body.kind if body else "smplh")
    if not body or body.kind != kind:  # each model has a shape space of its own
        joints = take.rest_joints
        pivot, origin = pivot_of(joints), origin_of(joints, kind)
        betas = np.zeros(10 if kind == "smpl" else 16)
        body = SmplBody(kind, "neutral", betas, pivot, origin, joints, take.shape)
    rate = round(frame_rate(take.times), 6)
    if np.ptp(take.times) * rate >= MAX_FRAMES:
        raise HumorError(f"{path}: would hold over {MAX_FRAMES:,} frames. Use a shorter take.")
    take = take.resampled(even_times(take.times[0], take.times[-1], rate))
    poses = conventions.rotations_to_poses(take.rotations, kind).reshape(len(take.times), -1)
    arrays = {"poses": poses, "trans": translation(take, body), "betas": body.betas}
    arrays |= {"gender": body.gender, "surface_model_type": kind, "num_betas": len(body.betas)}
    arrays |= {"mocap_framerate": rate, "mocap_frame_rate": rate}
    if kind == "smplx":
        parts = ("root_orient", "pose_body", "pose_jaw", "pose_eye", "pose_hand")
        arrays |= dict(zip(parts, np.split(poses, [3, 66, 69, 75], 1), strict=True))
    else:
        arrays["dmpls"] = np.zeros((len(poses), 8))
    own = (list(stored_shape(take.shape).values()), take.rest_joints, body.pivot, body.origin)
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays, **dict(zip(OWN, own, strict=True)))  # pyright: ignore[reportArgumentType]


def translation(take: Take, body: SmplBody) -> Float[np.ndarray, "T 3"]:
    return take.root + take.rotations[:, 0] @ body.pivot - body.origin


def with_trajectory(
    take: Take, body: SmplBody, trans: Float[np.ndarray, "T 3"], *, ground: bool = True
) -> Take:
    """The take's rotations on the body, along SMPL's translation, on the floor, with contacts."""
    root = trans + body.origin - take.rotations[:, 0] @ body.pivot
    take = replace(take, root=root, rest_joints=body.rest_joints, shape=body.shape)
    lift = float(np.median(on_floor(take).root[:, 2] - root[:, 2])) if ground else 0.0
    # A proxy body's height is an estimate, but the real body's is the file's own.
    if body.mesh and abs(lift) < _NEAR_FLOOR:
        lift = 0.0
    shift = np.array([0, 0, lift])
    take = replace(take, root=root + shift, smpl=replace(body, origin=body.origin + shift))
    return replace(take, contacts=label_contacts(take))


def _word(arrays: Arrays, key: str, words: tuple[str, ...]) -> str | None:
    """Some of AMASS's files hold bytes, or even the text "b'female'"."""
    value = arrays.get(key, np.array(""))
    text = str(value.ravel()[:1].tolist()).lower().replace("-", "").replace("+", "")
    return max((word for word in words if word in text), key=len, default=None)


def _rotation_vectors(arrays: Arrays, key: str) -> Float[np.ndarray, "T J 3"]:
    """From axis-angle values or matrices, flat or with an axis for the joints."""
    shape = arrays[key].shape
    if len(shape) > 1 and all(shape) and shape[-1] % 3 == 0:
        if shape[0] > MAX_FRAMES:
            raise HumorError(f"holds over {MAX_FRAMES:,} frames, the limit. Split it.")
        values = numbers(arrays, key, *shape).reshape(shape[0], -1)
        if values.shape[1] % 9 == 0 and _are_rotations(matrices := values.reshape(-1, 3, 3)):
            return matrix_to_rotvec(matrices).reshape(shape[0], -1, 3)
        if shape[2:] in ((), (3,)):
            return values.reshape(shape[0], -1, 3)
    raise HumorError(
        f"its '{key}' has the shape {shape}, and holds no rotations of a known kind. "
        "Save three axis-angle values or a 3x3 rotation matrix for each joint and frame."
    )


def _are_rotations(matrices: Float[np.ndarray, "N 3 3"]) -> bool:
    def fit(some: np.ndarray) -> bool:
        errors = np.abs(some @ some.swapaxes(1, 2) - np.eye(3))
        return bool(errors.max() < _ORTHONORMAL_WITHIN and (np.linalg.det(some) > 0).all())

    return fit(matrices[:10]) and fit(matrices)  # the first few rule out most files


def _frame_numbers(arrays: Arrays, count: int) -> Float[np.ndarray, " T"]:
    """An estimator leaves out the frames in which it lost the person."""
    if not (key := first_key(arrays, FRAMES)):
        return np.arange(count, dtype=float)
    frames = numbers({key: arrays[key].ravel()}, key, count)
    if (np.diff(frames) <= 0).any():
        raise HumorError(f"its '{key}' repeats frames or is out of order. Save one person a track.")
    return frames


def _poses(arrays: Arrays, notes: list[str]) -> tuple[Float[np.ndarray, "T J 3"], str]:
    stated = _word(arrays, "surface_model_type", tuple(KINDS))
    if key := first_key(arrays, POSES):
        poses = _rotation_vectors(arrays, key)
    else:
        keys = [first_key(arrays, ROOT), first_key(arrays, BODY)]
        if not all(keys):
            raise HumorError("holds no 'poses'. Choose a motion, such as ..._poses.npz.")
        parts = [_rotation_vectors(arrays, key) for key in keys if key]
        hands = [key for key in HANDS if key in arrays]
        hands = hands[:1] if HANDS[0] in hands else hands
        finger_values = sum(np.prod(arrays[key].shape[1:]) for key in hands)
        if finger_values / (len(JOINT) - BODY_JOINTS) in (3, 9):
            face = np.zeros((len(parts[0]), 3 * (stated == "smplx"), 3))
            parts += [face, *(_rotation_vectors(arrays, key) for key in hands)]
        elif hands:
            notes.append("The hands' poses were left out: they are not three values a joint.")
        if len({len(part) for part in parts}) > 1:
            raise HumorError("its poses differ in their number of frames. Save it again.")
        poses = np.concatenate(parts, 1)
    kind = (stated or "smplh") if poses.shape[1] == BODY_JOINTS else kind_with(poses.shape[1])
    if not kind:
        raise HumorError(
            f"has {3 * poses.shape[1]} pose values a frame. "
            "Save SMPL's 72, SMPL-H's 156, SMPL-X's 165, or the body's 66, or 3x3 matrices."
        )
    if np.abs(poses).max() > 4 * np.pi:
        raise HumorError("its poses are too large for radians. Save axis-angle values in radians.")
    return poses, kind


def _rate(arrays: Arrays, fps: float | None, notes: list[str]) -> float:
    if not (key := first_key(arrays, RATES)):
        if not fps:
            notes.append(f"The file states no frame rate. {RATE} frames a second were assumed.")
        return fps or RATE
    rate = float(numbers({key: arrays[key].ravel()}, key, 1)[0])
    if not FPS_RANGE[0] <= rate <= FPS_RANGE[1]:
        raise HumorError(f"its '{key}' is {rate:g}. Save it with its true frame rate.")
    return rate


def _betas(arrays: Arrays) -> Float[np.ndarray, " B"]:
    """Estimators give them for each frame."""
    if not np.size(arrays.get("betas", ())):
        return np.zeros(10)
    return numbers({"betas": np.atleast_2d(arrays["betas"])}, "betas", None, None).mean(0)


def _own_body(arrays: Arrays) -> tuple[Shape, np.ndarray, np.ndarray, np.ndarray]:
    shapes = ((len(SHAPE_FIELDS),), (len(JOINT), 3), (3,), (3,))
    shape, joints, pivot, origin = (
        numbers(arrays, key, *size) for key, size in zip(OWN, shapes, strict=True)
    )
    if np.linalg.norm(joints[1:] - joints[list(PARENTS[1:])], axis=-1).min() < 1e-6:
        raise HumorError("has a damaged 'humor_rest_joints' entry. Export it again.")
    return Shape(*shape.tolist()), joints, pivot, origin


def _up_axis(rotations: Float[np.ndarray, "T 52 3 3"], trans: Float[np.ndarray, "T 3"]) -> str:
    """Z as in AMASS, unless the body stands along Y, and does not just lie there on the floor."""
    _, along_y, along_z = rotations[:, 0, :, 2].mean(0)
    lies = ((trans[:, 2] > _LYING_PELVIS[0]) & (trans[:, 2] < _LYING_PELVIS[1])).mean() > 0.5
    # With Y up, Z is a depth that may happen to be as small. The pelvis's height then decides.
    lies &= not (along_y > 0 and _STANDING_PELVIS[0] < np.median(trans[:, 1]) < _STANDING_PELVIS[1])
    if lies or abs(along_y) < max(0.6, 2 * abs(along_z)):
        return "z"
    return "y" if along_y > 0 else "-y"
