"""The last touches to a fitted take."""

from dataclasses import replace

from scipy.signal import butter, sosfiltfilt

from ..body.foot_lock import lock_feet
from ..body.rotations import (
    continuous,
    matrix_to_quaternion,
    quaternion_to_matrix,
)
from ..take import Take
from ..timeline import RATE

# Above this many cycles a second, a detector's jitter outweighs what it sees of the motion.
CALM_ABOVE = 6


def locked(take: Take, *, calm: bool) -> Take:
    """Each visit with its feet locked."""
    return take.visit_by_visit(lambda visit: lock_feet(_calmed(visit) if calm else visit))


def _calmed(take: Take) -> Take:
    sections = butter(3, CALM_ABOVE, fs=RATE, output="sos")
    root, quaternions = (
        sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, RATE // 2))
        for values in (take.root, continuous(matrix_to_quaternion(take.rotations)))
    )
    return replace(take, root=root, rotations=quaternion_to_matrix(quaternions))
