"""A low-pass filter that leaves slower motion at its full size, which a blur does not."""

import numpy as np
from jaxtyping import Float
from scipy.signal import butter, sosfiltfilt

from .resampling import RATE


def low_pass(values: Float[np.ndarray, "T *rest"], above: float) -> Float[np.ndarray, "T *rest"]:
    """Without what is quicker than `above` cycles a second."""
    sections = butter(3, above, fs=RATE, output="sos")
    return np.asarray(sosfiltfilt(sections, values, axis=0, padlen=min(len(values) - 1, RATE // 2)))
