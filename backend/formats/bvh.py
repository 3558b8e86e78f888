"""Reading BVH files. docs/formats.md says what is accepted."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..body.kinematics import forward_kinematics
from ..core.annotations import Float
from ..core.errors import HumorError, naming
from ..core.rotations import rotvec_to_matrix
from ..rigging.skeleton_motion import SkeletonMotion
from .text import read_text

MAX_JOINTS = 1000
MAX_JOINT_FRAMES = 8_000_000  # an hour of 70 joints at 30 frames a second
_MAX_HEADER_CHARACTERS = 2**20
_MAX_VALUE = 1e9
_FRAME_TIMES = (1e-4, 10.0)

_CHANNELS = {f"{axis}{kind}" for axis in "xyz" for kind in ("position", "rotation")}
_MOTION = re.compile(
    r"\bMOTION\s+Frames\s*:?\s*(\d{1,12})\s+Frame\s*Time\s*:?\s*(\S+)", re.IGNORECASE
)
_ROOT = re.compile(r"(?:^[ \t]*|\bHIERARCHY\s+)(?=ROOT\s[^{]{0,300}\{)", re.I | re.MULTILINE)
# A name may hold spaces. If a brace opens the next line, it may hold braces too.
_NAME = r"(?:(?!\{\s*(?:OFFSET|CHANNELS)\s+[-+.,\d])[^\n]){0,300}(?=\n\s*\{)|[^\n{]*"
_TOKEN = re.compile(rf"(ROOT|JOINT|End[ \t]*Site)\b({_NAME})|[{{}}]|[^\s{{}}]+", re.IGNORECASE)


@dataclass
class _Joint:
    name: str
    parent: int
    offset: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    channels: list[str] = field(default_factory=list)


def read_bvh(path: Path) -> SkeletonMotion:
    """A .bvh or .bvh.gz file. Each End Site is a joint, named as its parent plus '_end'."""
    text = read_text(path)
    with naming(path):
        return _parse(text, str(path))


def _parse(text: str, source: str) -> SkeletonMotion:
    root = _ROOT.search(text, 0, _MAX_HEADER_CHARACTERS)
    if not root:
        raise HumorError("is no BVH file: it has no ROOT joint. Choose a .bvh file.")
    motion = _MOTION.search(text, root.end(), _MAX_HEADER_CHARACTERS)
    if not motion:
        raise _damaged("it has no MOTION section with Frames and Frame Time")
    joints = _parse_hierarchy(text[root.end() : motion.start()])
    frames, frame_time = int(motion[1]), _number(motion[2])
    if not _FRAME_TIMES[0] <= frame_time <= _FRAME_TIMES[1]:
        raise _damaged(f"its Frame Time is {frame_time:g} seconds")
    if frames * len(joints) > MAX_JOINT_FRAMES:
        raise HumorError(
            f"has {frames:,} frames, and the limit for its {len(joints)} joints is "
            f"{MAX_JOINT_FRAMES // len(joints):,}. Export a shorter range."
        )
    values = _parse_frames(text[motion.end() :], frames, sum(len(j.channels) for j in joints))
    positions, rotations = _pose(joints, values)
    return SkeletonMotion(
        names=tuple(joint.name for joint in joints),
        parents=tuple(joint.parent for joint in joints),
        offsets=np.array([joint.offset for joint in joints]),
        positions=positions,
        rotations=rotations,
        times=np.arange(frames) * _exact_frame_time(frame_time),
        source=source,
    )


def _exact_frame_time(written: float) -> float:
    """1/30 for 0.033333, so that long files keep time."""
    rate = round(1 / written)
    return 1 / rate if abs(rate * written - 1) < 2e-4 else written


def _parse_hierarchy(text: str) -> list[_Joint]:
    joints: list[_Joint] = []
    open_joints: list[int] = []
    tokens = _TOKEN.finditer(text)

    def next_word() -> str:
        token = next(tokens, None)
        return token[0] if token else ""

    for token in tokens:
        word = token[0].lower()
        if token[1]:
            if joints and not open_joints:
                raise HumorError("holds more than one skeleton. Export one character a file.")
            if len(joints) == MAX_JOINTS:
                raise HumorError(f"has over {MAX_JOINTS} joints, the limit. Export the body alone.")
            parent = open_joints[-1] if joints else -1
            name = f"{joints[parent].name}_end" if word.startswith("end") else token[2].strip()
            if next_word() != "{":
                raise _damaged(f"no '{{' follows the joint {name[:40]!r}")
            open_joints.append(len(joints))
            joints.append(_Joint(name, parent))
        elif open_joints and word == "}":
            open_joints.pop()
        elif open_joints and word == "offset":
            joints[open_joints[-1]].offset = [_number(next_word()) for _ in range(3)]
        elif open_joints and word == "channels":
            count = _number(next_word())
            channels = [next_word().lower() for _ in range(min(int(count), 6))]
            if len(channels) != count or not _CHANNELS.issuperset(channels):
                name = joints[open_joints[-1]].name
                raise _damaged(f"the CHANNELS of {name[:40]!r} are not positions and rotations")
            joints[open_joints[-1]].channels = channels
        else:
            raise _damaged(f"its hierarchy holds an unexpected {token[0][:40]!r}")
    if open_joints or not joints:
        raise _damaged("a '}' is missing from its hierarchy")
    return joints


def _parse_frames(text: str, frames: int, channels: int) -> Float[np.ndarray, "T C"]:
    if frames == 0 or channels == 0:
        raise HumorError("holds no motion. Export it with at least one frame.")
    values = np.empty(frames * channels)
    count = 0
    for line in text.replace(",", ".").split("\n"):
        words = line.split(maxsplit=len(values))
        if count + len(words) > len(values):
            raise _damaged(f"it holds more numbers than its {frames} frames of {channels} channels")
        try:
            values[count : count + len(words)] = words
        except ValueError:
            raise _damaged(f"frame {count // channels + 1} holds text that is no number") from None
        count += len(words)
    if count < len(values):
        raise _damaged(f"it is cut off after {count // channels} of its {frames} frames")
    unusable = np.flatnonzero(~(np.abs(values) < _MAX_VALUE))
    if len(unusable):
        raise _damaged(f"frame {unusable[0] // channels + 1} holds {values[unusable[0]]:g}")
    return values.reshape(frames, channels)


def _pose(
    joints: list[_Joint], values: Float[np.ndarray, "T C"]
) -> tuple[Float[np.ndarray, "T N 3"], Float[np.ndarray, "T N 3 3"]]:
    local = np.tile(np.eye(3), (len(values), len(joints), 1, 1))
    unrotated = np.tile([joint.offset for joint in joints], (len(values), 1, 1))
    columns = iter(values.T)
    for index, joint in enumerate(joints):
        for channel in joint.channels:
            axis, column = "xyz".index(channel[0]), next(columns)
            if channel.endswith("position"):
                # As in Blender, a position channel replaces the offset and is not added to it.
                unrotated[:, index, axis] = column
            else:
                local[:, index] @= rotvec_to_matrix(np.radians(column)[:, None] * np.eye(3)[axis])
        if joint.parent >= 0:
            unrotated[:, index] += unrotated[:, joint.parent]
    return forward_kinematics(local, unrotated[:, 0], unrotated, [j.parent for j in joints])


def _number(word: str) -> float:
    try:
        value = float(word.replace(",", "."))
    except ValueError:
        value = np.nan
    if not abs(value) < _MAX_VALUE:
        raise _damaged(f"{word[:40]!r} stands where a number belongs")
    return value


def _damaged(cause: str) -> HumorError:
    return HumorError(f"is a damaged BVH file: {cause}. Export it again.")
