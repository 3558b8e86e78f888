"""The quickest input that takes the whole real path, less the detector."""

import json
from importlib import import_module

import numpy as np

_BODY_25 = [0, 5, 6, 8, 10, 5, 7, 9, 11, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3, 17, 18, 19, 20, 21, 22]


def write_keypoints(backend, folder, frames=12):
    """OpenPose's files of a person who stands and sways."""
    keypoints, shapes = (import_module(f"{backend}.body.{name}") for name in ("keypoints", "shape"))
    joints = shapes.rest_joints(shapes.Shape())
    x, _, z = (joints[keypoints.KEYPOINT_JOINTS] + keypoints.keypoint_offsets(joints))[_BODY_25].T
    folder.mkdir(parents=True)
    for frame in range(frames):
        points = np.c_[640 + 300 * x + 20 * z * np.sin(frame / 9), 650 - 300 * z, 0 * x + 0.9]
        people = [{"pose_keypoints_2d": points.ravel().tolist()}]
        (folder / f"clip_{frame:06d}_keypoints.json").write_text(json.dumps({"people": people}))
    return folder
