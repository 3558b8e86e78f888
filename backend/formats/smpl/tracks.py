"""Each person's SMPL parameters in a file, under the names that AMASS and estimators give them."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import HumorError
from ..arrays import NPY_MAGIC, Arrays, npy_shape, npz_keys, read_npy, read_npz
from ..keypoints.names import first_key
from ..text import peek
from .inert_pickle import arrays_in_table, as_table
from .pickle_files import is_pickle, open_pickle

MAX_PEOPLE = 10  # those who are seen longest are kept

# AMASS's names first, then those of smplx's arguments, then the estimators'.
POSES = ("poses", "pose", "full_pose", "pred_rotmat", "rotmats", "rotmat")
ROOT = ("root_orient", "global_orient", "poses_root_cam")
BODY, TRANS = ("pose_body", "body_pose", "poses_body"), ("trans", "transl")
HANDS = ("pose_hand", "left_hand_pose", "right_hand_pose")
RATES = ("mocap_framerate", "mocap_frame_rate", "fps", "frame_rate", "framerate")
FRAMES = ("frame_ids", "frame_id")
OWN = ("humor_shape", "humor_rest_joints", "humor_pivot", "humor_origin")
# WHAM saves a motion in its world, with Y up, beside the same one in the camera's frame.
_IN_WORLD = {"pose_world": POSES[0], "poses_root_world": ROOT[0], "trans_world": TRANS[0]}
_KEYS = (*POSES, *ROOT, *BODY, *TRANS, *HANDS, *RATES, *FRAMES, *OWN, *_IN_WORLD)
_KEYS += ("betas", "gender", "surface_model_type")
_GVHMR_WORLD, _GVHMR_CAMERA = "smpl_params_global", "smpl_params_incam"
_MOTION_KEYS = (*POSES, *BODY, "pose_world")
_JOINT_COUNTS = (22, 24, 52, 55)


class SmplTrack(NamedTuple):
    arrays: Arrays
    up: str | None = None  # if the tool that wrote it has a fixed one
    in_camera: bool = False  # whether its axes are those of a camera, which may be tilted


def is_amass(path: Path) -> bool:
    """Whether it is for `smpl_tracks`, which also explains a pickle of anything else."""
    if keys := npz_keys(path):
        return "format_version" not in keys and bool(keys & {*_MOTION_KEYS, "betas"})
    shape = npy_shape(path)
    return (len(shape) == 4 and shape[1] in _JOINT_COUNTS and shape[2:] == (3, 3)) or is_pickle(
        path
    )


def smpl_tracks(path: Path) -> list[SmplTrack]:
    """First whoever is seen longest. Errors may not name the file."""
    if (peek(path) or b"").startswith(NPY_MAGIC):
        return [SmplTrack({POSES[0]: read_npy(path)})]
    if not is_pickle(path):
        return [_track(read_npz(path, _KEYS))]
    with open_pickle(path) as document:
        return _pickled_tracks(document)


def _pickled_tracks(document: Any) -> list[SmplTrack]:
    top = as_table(document)
    shared = arrays_in_table(top, RATES)
    if key := first_key(top, (_GVHMR_WORLD, _GVHMR_CAMERA)):
        arrays = shared | {"surface_model_type": np.array("smplx")}
        arrays |= arrays_in_table(as_table(top[key]), _KEYS)
        in_camera = key == _GVHMR_CAMERA
        return [SmplTrack(_unbatched(arrays), "-y" if in_camera else "y", in_camera)]
    # WHAM and VIBE keep each person under the number of their track.
    people = [top] if first_key(top, _MOTION_KEYS) else map(as_table, top.values())
    people = list({id(p): p for p in people if first_key(p, _MOTION_KEYS)}.values())
    if not people:
        keys = ", ".join(repr(key[:30]) for key in list(top)[:3] if isinstance(key, str))
        raise HumorError(
            f"is a pickle{f' of {keys}' if keys else ''}, and holds no SMPL poses of a known kind. "
            "Choose GVHMR's hmr4d_results.pt, WHAM's wham_output.pkl, or a dictionary with 'poses'."
        )
    people.sort(key=lambda person: -_length(person))
    tracks = [_track(shared | arrays_in_table(person, _KEYS)) for person in people[:MAX_PEOPLE]]
    if len(tracks) > 1 and _length(people[0]) < 2:
        raise HumorError("holds its poses frame by frame. Save one array of all the frames.")
    return tracks


def _length(person: dict[Any, Any]) -> int:
    poses = list(_unbatched(arrays_in_table(person, _MOTION_KEYS)).values())
    return len(poses[0]) if poses and poses[0].ndim > 1 else 0


def _track(arrays: Arrays) -> SmplTrack:
    arrays = _unbatched(arrays)
    if not first_key(arrays, ("pose_world", "poses_root_world")):
        # Only an estimator numbers its frames.
        return SmplTrack(arrays, in_camera=first_key(arrays, FRAMES) is not None)
    kept = {key: array for key, array in arrays.items() if key not in (*POSES, *ROOT, *TRANS)}
    return SmplTrack(
        kept | {new: arrays[old] for old, new in _IN_WORLD.items() if old in arrays}, "y"
    )


def _unbatched(arrays: Arrays) -> Arrays:
    """Without the first axis of a batch of one clip, which networks leave on their outputs."""
    poses = arrays.get(first_key(arrays, _MOTION_KEYS) or "", np.zeros(0))
    is_one_frame = poses.ndim < 3 or poses.shape[2:] in ((3,), (9,), (3, 3))
    if is_one_frame or len(poses) != 1:
        return arrays
    return {key: a[0] if a.ndim > 1 and len(a) == 1 else a for key, a in arrays.items()}
