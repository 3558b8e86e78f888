"""Names and order of the joints, contacts and keypoints."""

from itertools import pairwise

SIDES = ("left", "right")
FINGERS = ("index", "middle", "pinky", "ring", "thumb")

# SMPL's joints in SMPL's order, each with its parent.
_BODY = {
    "pelvis": None,
    "left_hip": "pelvis",
    "right_hip": "pelvis",
    "spine1": "pelvis",
    "left_knee": "left_hip",
    "right_knee": "right_hip",
    "spine2": "spine1",
    "left_ankle": "left_knee",
    "right_ankle": "right_knee",
    "spine3": "spine2",
    "left_foot": "left_ankle",
    "right_foot": "right_ankle",
    "neck": "spine3",
    "left_collar": "spine3",
    "right_collar": "spine3",
    "head": "neck",
    "left_shoulder": "left_collar",
    "right_shoulder": "right_collar",
    "left_elbow": "left_shoulder",
    "right_elbow": "right_shoulder",
    "left_wrist": "left_elbow",
    "right_wrist": "right_elbow",
}
# Then SMPL-H's fingers.
_HANDS = {
    f"{side}_{finger}{n}": f"{side}_wrist" if n == 1 else f"{side}_{finger}{n - 1}"
    for side in SIDES
    for finger in FINGERS
    for n in (1, 2, 3)
}

JOINT_NAMES = (*_BODY, *_HANDS)
JOINT = {name: index for index, name in enumerate(JOINT_NAMES)}
PARENTS = tuple(JOINT[parent] if parent else -1 for parent in (_BODY | _HANDS).values())
BODY_JOINTS = len(_BODY)

CONTACT_NAMES = tuple(
    f"{side}_{part}" for part in ("toe", "heel", "knee", "hand") for side in SIDES
)
BODY_CONTACT_NAMES = ("seat", "back", "chest", "head")
BODY_CONTACT_NAMES += tuple(f"{side}_{part}" for part in ("elbow", "grip") for side in SIDES)
CONTACT = {name: index for index, name in enumerate(CONTACT_NAMES)}

# COCO-17, then COCO-WholeBody's six foot points. Every 2D source is read into this one set.
KEYPOINT_NAMES = (
    "nose",
    *(
        f"{side}_{part}"
        for part in ("eye", "ear", "shoulder", "elbow", "wrist", "hip", "knee", "ankle")
        for side in SIDES
    ),
    *(f"{side}_{part}" for side in SIDES for part in ("big_toe", "small_toe", "heel")),
)
KEYPOINT = {name: index for index, name in enumerate(KEYPOINT_NAMES)}

# Every 3D source is read into this one set: the body's joints, then the face's and feet's points.
MARKER_NAMES = (*_BODY, *(name for name in KEYPOINT_NAMES if name not in _BODY))
MARKER = {name: index for index, name in enumerate(MARKER_NAMES)}
_CHAIN = ("ankle", "knee", "hip", "shoulder", "elbow", "wrist")
LONG_BONES = [(f"{side}_{a}", f"{side}_{b}") for side in SIDES for a, b in pairwise(_CHAIN)]


def mirror_order(names: tuple[str, ...]) -> list[int]:
    """For each name, the index of its twin on the other side, or its own index."""
    other = {"left": "right", "right": "left"}
    twins = ("_".join(other.get(word, word) for word in name.split("_")) for name in names)
    return [names.index(twin) for twin in twins]
