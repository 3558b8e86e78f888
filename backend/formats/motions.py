"""Any file that holds a body's motion, as a take."""

from pathlib import Path

from ..retarget.from_skeleton import take_from_skeleton
from ..take import Take
from .bvh import read_bvh
from .npz import read_take
from .own_bvh import own_take


def read_motion(path: Path) -> Take:
    """A take's .npz, or a humanoid's BVH, gzipped or not."""
    if path.name.lower().endswith((".bvh", ".bvh.gz")):
        motion = read_bvh(path)
        return own_take(motion) or take_from_skeleton(motion)
    return read_take(path)
