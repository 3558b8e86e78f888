"""What hands usually do: a Gaussian over the hinges, built from how fingers move together."""

from functools import cache

import numpy as np

from ...core.annotations import Float
from .anatomy import DIGITS, HIGH, HINGE, HINGES, LOW, WRIST

_FINGERS = DIGITS[1:]


def angles(**degrees: float) -> Float[np.ndarray, " 24"]:
    """Radians for every hinge, from the degrees of some."""
    values = np.zeros(len(HINGES))
    values[[HINGE[name] for name in degrees]] = np.radians(list(degrees.values()))
    return values


def curl(degrees: tuple[float, float, float], *fingers: str) -> Float[np.ndarray, " 24"]:
    """The fingers, by default all four, bent by so much at their three joints."""
    return angles(
        **{
            f"{finger}{n}_bend": bend
            for finger in fingers or _FINGERS
            for n, bend in enumerate(degrees, 1)
        }
    )


BENDS = np.array([[HINGE[f"{finger}{n}_bend"] for n in (1, 2, 3)] for finger in _FINGERS])
_TOGETHER = angles(index1_spread=-3, middle1_spread=3, ring1_spread=7, pinky1_spread=10)
MEAN_POSE = curl((32, 44, 28)) + _TOGETHER


@cache
def precision() -> Float[np.ndarray, "24 24"]:
    """The inverse of the covariance. Each synergy is given at its usual extent."""
    synergies = [
        curl((50, 62, 40)) + angles(thumb1_bend=10, thumb2_bend=17, thumb3_bend=20),  # a grasp
        curl((8, -6, -4)),  # from the knuckles, or as a claw
        curl((24, 30, 20), "middle", "ring", "pinky"),
        curl((16, 20, 14), "ring", "pinky"),
        *(curl((30, 36, 24), finger) for finger in _FINGERS),
        *(curl((0, 5, 3), finger) for finger in _FINGERS),
        angles(thumb1_bend=6, thumb2_bend=17, thumb3_bend=20),
        0.75 * _TOGETHER,  # fanning out
    ]
    alone = curl((6, 3, 4)) + angles(**{f"{finger}1_spread": 4 for finger in _FINGERS})
    alone += angles(thumb1_spread=14, thumb1_bend=16, thumb1_roll=8, thumb2_bend=14, thumb3_bend=18)
    alone += angles(wrist_roll=45, wrist_spread=22, wrist_bend=32)
    return np.linalg.inv(np.transpose(synergies) @ np.array(synergies) + np.diag(alone**2))


def fit_limits() -> tuple[Float[np.ndarray, " 24"], Float[np.ndarray, " 24"]]:
    """The limits within a fit. The wrist's are wide, or a wrong forearm would bend the fingers."""
    low, high = LOW.copy(), HIGH.copy()
    high[WRIST] = np.radians([200, 75, 120])
    low[WRIST] = -high[WRIST]
    return low, high
