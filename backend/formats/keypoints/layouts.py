"""The orders in which pose tools list their points. Blender imports this too."""

from typing import NamedTuple

from ...body.skeleton import BODY_JOINTS, JOINT_NAMES, KEYPOINT_NAMES, SIDES
from ...core.errors import HumorError
from .names import HAND_NAMES, HAND_POINTS, plain


class Layout(NamedTuple):
    title: str
    names: tuple[str, ...]  # empty for a point that is of no use to us
    tool: str = ""  # a name for the option, which then picks among that tool's layouts


def _right_first(*parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for side in SIDES[::-1] for part in parts)


def _paired(*parts: str) -> tuple[str, ...]:
    return tuple(f"{side}_{part}" for part in parts for side in SIDES)


_ARMS, _LEGS = _right_first("shoulder", "elbow", "wrist"), _right_first("hip", "knee", "ankle")
_HEAD, _FACE = (*_right_first("eye"), *_right_first("ear")), ("",) * 68
_COCO, _FEET, _SMPL = KEYPOINT_NAMES[:17], KEYPOINT_NAMES[17:], JOINT_NAMES[:BODY_JOINTS]
_HALPE = (*_COCO, "", "", "", *_paired("big_toe", "small_toe", "heel"))
_MEDIAPIPE = (
    *("nose", "", "left_eye", "", "", "right_eye", "", *_paired("ear"), "", ""),
    *(*_paired("shoulder", "elbow", "wrist"), *("",) * 6),
    *_paired("hip", "knee", "ankle", "heel", "foot_index"),
)
_RIGHT_HAND_FIRST = (*HAND_NAMES[HAND_POINTS:], *HAND_NAMES[:HAND_POINTS])
_MPII = (*_LEGS[2::-1], *_LEGS[3:], "", "", "", "", *_ARMS[2::-1], *_ARMS[3:])

# Blender stores a choice by its position, so new layouts go at the end.
LAYOUTS = {
    "body25": Layout("BODY_25", ("nose", "", *_ARMS, "", *_LEGS, *_HEAD, *_FEET), "openpose"),
    "body25b": Layout("BODY_25B", (*_COCO, "", "", *_FEET), "openpose"),
    "coco18": Layout("COCO-18", ("nose", "", *_ARMS, *_LEGS, *_HEAD), "openpose"),
    "coco17": Layout("COCO-17", _COCO),
    "coco23": Layout("COCO with feet", KEYPOINT_NAMES),
    "wholebody": Layout("COCO-WholeBody", (*KEYPOINT_NAMES, *_FACE, *HAND_NAMES), "coco133"),
    "halpe26": Layout("Halpe-26", _HALPE),
    "halpe136": Layout("Halpe-136", (*_HALPE, *_FACE, *HAND_NAMES)),
    "mediapipe": Layout("MediaPipe", _MEDIAPIPE, "blazepose"),
    "h36m": Layout("Human3.6M", ("", *_LEGS, "", "", "nose", "", *_ARMS[3:], *_ARMS[:3])),
    "mpii": Layout("MPII", _MPII),
    "mpi15": Layout("MPI-15", ("", "", *_ARMS, *_LEGS, ""), "openpose"),
    "smpl22": Layout("SMPL's 22 joints", _SMPL),
    "smpl24": Layout("SMPL's 24 joints", (*_SMPL, "", "")),
    "freemocap": Layout("FreeMoCap", (*_MEDIAPIPE, *_RIGHT_HAND_FIRST, *("",) * 478)),
}
POINT_COUNTS = sorted({len(layout.names) for layout in LAYOUTS.values()})


class LayoutOptions(NamedTuple):
    """What `Options.layout` says: words parted by commas, as in "h36m,3d" or "camera=2"."""

    layouts: tuple[str, ...] = ()
    is_3d: bool | None = None
    camera: str | None = None
    rotation: int | None = None  # degrees clockwise that make the image upright


def parse_layout(text: str | None) -> LayoutOptions:
    choice = LayoutOptions()
    for word in (text or "").split(","):
        key = plain(word)
        if key in ("2d", "3d"):
            choice = choice._replace(is_3d=key == "3d")
        elif key.startswith("camera"):
            choice = choice._replace(camera=key.removeprefix("camera"))
        elif key in ("turn0", "turn90", "turn180", "turn270") and "=-" not in word:
            choice = choice._replace(rotation=int(key.removeprefix("turn")))
        elif key not in ("", "auto"):
            named = tuple(name for name in LAYOUTS if key in _aliases(name))
            if not named:
                raise HumorError(
                    f"There is no layout {word!r}. Choose {', '.join(LAYOUTS)}, "
                    "2d, 3d, camera=N, or turn=90, 180 or 270."
                )
            choice = choice._replace(layouts=named)
    return choice


def _aliases(name: str) -> set[str]:
    layout = LAYOUTS[name]
    words = {name, name.rstrip("0123456789"), plain(layout.title), layout.tool}
    return words | {f"{word}{len(layout.names)}" for word in words}
