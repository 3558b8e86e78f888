"""Removing glitches and jitter, at a noise level that is estimated from the motion itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from ..body.skeleton import BODY_JOINTS, JOINT
from ..core.filters import frame_rate
from ..core.rotations import length, matrix_to_quaternion, quaternion_to_matrix
from ..models.motion_state import BENDING
from ..models.windows import blend_windows, window_starts
from ..motion.glitches import ROTATION_LIMIT, TRANSLATION_LIMIT, repair_glitches
from ..take import Take

FEWEST_FRAMES = 8
NOISE_BAND = (9.0, 15.0)  # hertz at which a body hardly moves
MIN_NOISE = 1e-5
GLITCH_SIGMAS = 6.0  # a glitch jumps further than this many times the noise
LOST_WITH = 4  # a frame in which this many joints jump is lost as a whole
SECTION_SECONDS = 10.0  # over which the joints' covariance is taken to be constant
STFT_SECONDS = 1.0
# The power spectrum is smoothed over axes, frequencies and time. A bin must then have this many
# times the noise's power to be kept at all.
POWER_SIGMAS, MIN_SNR = (1.0, 0.7, 1.5), 2.6


class NoiseEstimate(NamedTuple):
    rotation_noise: float  # the median joint's sigma, in radians about each axis
    root_noise: float  # metres
    glitched_frames: int


def denoised(take: Take) -> tuple[Take, NoiseEstimate]:
    if len(take.times) < FEWEST_FRAMES:
        return take, NoiseEstimate(0.0, 0.0, 0)
    rate = frame_rate(take.times)
    # Twice a quaternion changes by a rotation's angle. The root is treated as a last joint.
    quaternions = 2 * _same_signed(matrix_to_quaternion(take.rotations))
    values = np.concatenate([quaternions, np.pad(take.root, [(0, 0), (0, 1)])[:, None]], 1)
    limits = np.append(np.full(len(JOINT), ROTATION_LIMIT), TRANSLATION_LIMIT)
    limits = np.maximum(limits, GLITCH_SIGMAS * _noise(values, rate))
    values, glitched = repair_glitches(values, limits, rate, LOST_WITH)
    noise = _noise(values, rate)
    # The body and the fingers are filtered apart, and joints that never move not at all.
    moving = np.ptp(values, axis=0).max(-1) > MIN_NOISE
    fingers = np.isin(np.arange(len(noise)), range(BODY_JOINTS, len(JOINT)))
    for group in filter(np.any, (moving & ~fingers, moving & fingers)):
        whitened = values[:, group] / noise[group, None]
        filtered = _pca_filtered(whitened.reshape(len(whitened), -1), rate)
        values[:, group] = filtered.reshape(whitened.shape) * noise[group, None]
    take = replace(take, rotations=quaternion_to_matrix(values[:, :-1]), root=values[:, -1, :3])
    return take, NoiseEstimate(float(np.median(noise[[0, *BENDING]])), float(noise[-1]), glitched)


def _same_signed(quaternions: Float[np.ndarray, "T J 4"]) -> Float[np.ndarray, "T J 4"]:
    """Each signed like the last few before it: one wild frame must not flip all that follow."""
    signed, recent = quaternions.copy(), quaternions[0]
    for frame in signed:
        frame *= np.where((frame * recent).sum(-1, keepdims=True) < 0, -1, 1)
        recent = 0.75 * recent + 0.25 * frame
    return signed


def _noise(values: Float[np.ndarray, "T J 4"], rate: float) -> Float[np.ndarray, " J"]:
    """The sigma of the white noise that would explain each joint's median high-frequency signal."""
    low, high = np.array(NOISE_BAND) * min(1, rate / 2 / NOISE_BAND[1])
    frequencies = np.arange(len(values)) * rate / (2 * len(values))
    band = (frequencies >= low) & (frequencies <= high)
    if not band.any():
        return np.full(values.shape[1], MIN_NOISE)
    spectrum = np.asarray(dct(values, axis=0, norm="ortho")) * band[:, None, None]
    high_passed = np.asarray(idct(spectrum, axis=0, norm="ortho"))
    sigmas = np.median(np.abs(high_passed), 0) / (0.6745 * np.sqrt(band.mean()))
    return np.maximum(length(sigmas) / np.sqrt(3), MIN_NOISE)


def _pca_filtered(values: Float[np.ndarray, "T C"], rate: float) -> Float[np.ndarray, "T C"]:
    """Each section is filtered along its own principal axes: of those, few hold more than noise."""
    size = min(max(round(SECTION_SECONDS * rate), FEWEST_FRAMES), len(values))

    def filtered(span: slice) -> torch.Tensor:
        mean = values[span].mean(0)
        centred = values[span] - mean
        axes = np.linalg.eigh(centred.T @ centred)[1]
        return torch.from_numpy(_wiener(centred @ axes, rate) @ axes.T + mean)

    return blend_windows(filtered, window_starts(len(values), size, size // 2), size).numpy()


def _wiener(values: Float[np.ndarray, "T C"], rate: float) -> Float[np.ndarray, "T C"]:
    """A short-time Wiener filter, for noise with a sigma of 1."""
    hop = max(round(min(STFT_SECONDS * rate, len(values)) / 4), 1)
    window = hann(4 * hop, sym=False)
    transform = ShortTimeFFT(window / length(window), hop, rate)
    spectrum = transform.stft(values.T, padding="even")
    power = gaussian_filter(np.abs(spectrum) ** 2, POWER_SIGMAS, mode="nearest")
    gain = 1 - MIN_SNR / np.maximum(power, MIN_SNR)
    return transform.istft(spectrum * gain, k1=len(values)).T
