"""A low-pass filter that leaves slower motion at its full size, which a Gaussian does not."""

import numpy as np
from jaxtyping import Float
from scipy.signal import butter, sosfiltfilt

from .resampling import RATE


def low_pass(values: Float[np.ndarray, "T *rest"], cutoff: float) -> Float[np.ndarray, "T *rest"]:
    """A zero-phase Butterworth filter; `cutoff` is the cut-off in hertz."""
    sections = butter(3, cutoff, fs=RATE, output="sos")
    return np.asarray(sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, RATE // 2)))
