"""Writing a take as a BVH file, in metres with Y up. docs/formats.md describes it."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Float
from scipy.spatial.transform import Rotation

from ..body.shape import bone_tails
from ..body.skeleton import JOINT_NAMES, PARENTS
from ..core.atomic import atomic_write
from ..core.errors import HumorError
from ..core.filters import frame_rate
from ..core.resampling import RATE
from ..take import Take
from .own_bvh import FILE_FROM_WORLD

_Joints = Float[np.ndarray, "52 3"]

MAX_FRAMES = 1_000_000
_ORDERS = ("ZXY", "ZYX", "YXZ", "YZX", "XYZ", "XZY")  # the commonest first
_SAFE_SINE = 0.9  # of the middle angle: at 1 the other two rotate about one axis


def write_bvh(take: Take, path: Path) -> None:
    frames = _frame_count(take.times)
    if frames > MAX_FRAMES:
        raise HumorError(
            f"{path}: would hold {frames:,} frames, and the limit is {MAX_FRAMES:,}. "
            "Use a shorter take."
        )
    take = take.resampled(np.linspace(take.times[0], take.times[-1], frames))
    frame_time = np.ptp(take.times) / (frames - 1) if frames > 1 else 1 / RATE
    rotations = (FILE_FROM_WORLD @ take.rotations @ FILE_FROM_WORLD.T).swapaxes(0, 1)
    orders = [_safest_order(curve) for curve in rotations]
    columns = [take.root @ FILE_FROM_WORLD.T]
    columns += [_euler_degrees(rotations[joint], orders[joint]) for joint in _depth_first(0)]
    heads = take.rest_joints @ FILE_FROM_WORLD.T
    tails = bone_tails(take.shape, take.rest_joints) @ FILE_FROM_WORLD.T
    header = ["HIERARCHY", *_hierarchy(0, heads, tails, orders)]
    header += ["MOTION", f"Frames: {frames}", f"Frame Time: {frame_time:.9f}"]
    with atomic_write(path) as temporary, temporary.open("w", encoding="ascii") as file:
        np.savetxt(file, np.hstack(columns), "%.5f", header="\n".join(header), comments="")


def _frame_count(times: Float[np.ndarray, " T"]) -> int:
    """Frames whose times only jitter keep their number; gaps are filled at the usual rate."""
    steps = np.diff(times) * frame_rate(times)
    return len(times) if np.all(np.abs(steps - 1) < 0.25) else round(steps.sum()) + 1


def _children(joint: int) -> list[int]:
    return [child for child, parent in enumerate(PARENTS) if parent == joint]


def _depth_first(joint: int) -> Iterator[int]:
    yield joint
    for child in _children(joint):
        yield from _depth_first(child)


def _hierarchy(joint: int, heads: _Joints, tails: _Joints, orders: list[str]) -> list[str]:
    channels = " ".join(f"{axis}rotation" for axis in orders[joint])
    if joint == 0:
        # Programs disagree on whether a root's offset is added to its position, so it is zero.
        inner = [_offset(np.zeros(3)), f"CHANNELS 6 Xposition Yposition Zposition {channels}"]
    else:
        inner = [_offset(heads[joint] - heads[PARENTS[joint]]), f"CHANNELS 3 {channels}"]
    below = [line for child in _children(joint) for line in _hierarchy(child, heads, tails, orders)]
    inner += below or _block("End Site", [_offset(tails[joint] - heads[joint])])
    return _block(f"{'JOINT' if joint else 'ROOT'} {JOINT_NAMES[joint]}", inner)


def _block(title: str, lines: list[str]) -> list[str]:
    return [title, "{", *(f"\t{line}" for line in lines), "}"]


def _offset(vector: Float[np.ndarray, " 3"]) -> str:
    return "OFFSET {:.6f} {:.6f} {:.6f}".format(*vector)


def _safest_order(rotations: Float[np.ndarray, "T 3 3"]) -> str:
    """An order of axes that keeps this joint away from gimbal lock, where angles would jump."""

    def worst_sine(order: str) -> float:
        first, last = "XYZ".index(order[0]), "XYZ".index(order[2])
        return max(float(np.abs(rotations[:, first, last]).max()), _SAFE_SINE)

    return min(_ORDERS, key=worst_sine)


def _euler_degrees(rotations: Float[np.ndarray, "T 3 3"], order: str) -> Float[np.ndarray, "T 3"]:
    """Of the two triples that give each rotation, the one nearer to the frame before."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")
        angles = Rotation.from_matrix(rotations).as_euler(order, degrees=True)
    twins = 180 + angles * [1, -1, 1]
    to_same, to_twin = (
        np.abs((following[1:] - angles[:-1] + 180) % 360 - 180).sum(1)
        for following in (angles, twins)
    )
    swapped = np.concatenate([[0], np.cumsum(to_twin < to_same) % 2])
    return np.unwrap(np.where(swapped[:, None], twins, angles), period=360, axis=0)
