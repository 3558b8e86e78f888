"""Reading and writing a take in any format that holds a body's motion."""

from pathlib import Path

from ..rigging.from_skeleton import take_from_skeleton
from ..take import Take
from .bvh import read_bvh
from .npz import read_take, write_take
from .own_bvh import own_take
from .smpl.amass import AMASS_SUFFIXES, write_amass


def read_motion(path: Path) -> Take:
    """A take's .npz, or a humanoid's BVH, gzipped or not."""
    if path.name.lower().endswith((".bvh", ".bvh.gz")):
        motion = read_bvh(path)
        return own_take(motion) or take_from_skeleton(motion)
    return read_take(path)


def write_motion(take: Take, path: Path) -> None:
    """As AMASS, BVH or a take's .npz, by the name's ending."""
    if path.name.lower().endswith(AMASS_SUFFIXES):
        write_amass(take, path)
    elif path.suffix.lower() == ".bvh":
        from .bvh_writer import write_bvh  # it needs scipy, and Blender imports this module

        write_bvh(take, path)
    else:
        write_take(take, path)
