"""Taking glitches and jitter out of a motion, by as much as the motion itself shows of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.fft import dct, idct
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter, median_filter
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from ..body.skeleton import BODY_JOINTS, JOINT
from ..core.filters import frame_rate
from ..core.resampling import RATE
from ..core.rotations import length, matrix_to_quaternion, quaternion_to_matrix
from ..models.motion_state import BENDING
from ..models.windows import blend_windows, window_starts
from ..take import Take

FEWEST_FRAMES = 8
NOISE_BAND = (9.0, 15.0)  # cycles a second at which a body hardly moves
FAINTEST_NOISE = 1e-5
GLITCH_SECONDS = 0.1  # the longest
# A glitch lies further off than this, in radians or metres; than so many times the noise; and than
# the joint moves in so many thirtieths of a second.
GLITCH_TURN, GLITCH_SHIFT, GLITCH_NOISES, GLITCH_STEPS = 0.15, 0.04, 5.0, 2.5
LOST_WITH = 4  # a frame in which this many joints leap is lost as a whole
SECTION_SECONDS = 10.0  # over which the joints are taken to move together in the same ways
WAVE_SECONDS = 1.0
# A wave's power is averaged over neighbouring axes, frequencies and moments. It must then have this
# many times the noise's to be kept at all.
NEIGHBOURS, KEPT_FROM = (1.0, 0.7, 1.5), 2.6


class NoiseEstimate(NamedTuple):
    turn_noise: float  # the usual joint's, in radians about each axis
    root_noise: float  # metres
    glitched_frames: int


def denoised(take: Take) -> tuple[Take, NoiseEstimate]:
    if len(take.times) < FEWEST_FRAMES:
        return take, NoiseEstimate(0.0, 0.0, 0)
    rate = frame_rate(take.times)
    # Twice a quaternion changes by a turn's angle. The root rides along as a last joint.
    turns = 2 * _same_signed(matrix_to_quaternion(take.rotations))
    values = np.concatenate([turns, np.pad(take.root, [(0, 0), (0, 1)])[:, None]], 1)
    glitches = _glitches(values, rate)
    values = _bridged(values, glitches)
    noise = _noise(values, rate)
    # The body and the fingers are filtered apart, and joints that never move not at all.
    moving = np.ptp(values, axis=0).max(-1) > FAINTEST_NOISE
    fingers = np.isin(np.arange(len(noise)), range(BODY_JOINTS, len(JOINT)))
    for group in filter(np.any, (moving & ~fingers, moving & fingers)):
        white = values[:, group] / noise[group, None]
        calm = _in_sections(white.reshape(len(white), -1), rate)
        values[:, group] = calm.reshape(white.shape) * noise[group, None]
    take = replace(take, rotations=quaternion_to_matrix(values[:, :-1]), root=values[:, -1, :3])
    glitched = glitches[:, [0, *BENDING, -1]].any(1).sum()
    return take, NoiseEstimate(
        float(np.median(noise[[0, *BENDING]])), float(noise[-1]), int(glitched)
    )


def _same_signed(quaternions: Float[np.ndarray, "T J 4"]) -> Float[np.ndarray, "T J 4"]:
    """Each signed like the last few before it: one wild frame must not flip all that follow."""
    signed, recent = quaternions.copy(), quaternions[0]
    for frame in signed:
        frame *= np.where((frame * recent).sum(-1, keepdims=True) < 0, -1, 1)
        recent = 0.75 * recent + 0.25 * frame
    return signed


def _noise(values: Float[np.ndarray, "T J 4"], rate: float) -> Float[np.ndarray, " J"]:
    """The spread of the white noise that would explain each joint's usual quickest wobble."""
    low, high = np.array(NOISE_BAND) * min(1, rate / 2 / NOISE_BAND[1])
    cycles = np.arange(len(values)) * rate / (2 * len(values))
    band = (cycles >= low) & (cycles <= high)
    if not band.any():
        return np.full(values.shape[1], FAINTEST_NOISE)
    waves = np.asarray(dct(values, axis=0, norm="ortho")) * band[:, None, None]
    wobble = np.asarray(idct(waves, axis=0, norm="ortho"))
    spreads = np.median(np.abs(wobble), 0) / (0.6745 * np.sqrt(band.mean()))
    return np.maximum(length(spreads) / np.sqrt(3), FAINTEST_NOISE)


def _glitches(values: Float[np.ndarray, "T J 4"], rate: float) -> Bool[np.ndarray, "T J"]:
    """Where a joint leaves its way for a few frames, much more abruptly than it moves nearby."""
    reach = max(round(GLITCH_SECONDS * rate), 1)
    smallest = np.append(np.full(len(JOINT), GLITCH_TURN), GLITCH_SHIFT)
    limit = np.maximum(smallest, GLITCH_NOISES * _noise(values, rate))
    usual = median_filter(values, (2 * reach + 1, 1, 1), mode="mirror")
    # A median cuts off the peaks of a quick motion too, but the frames around lead up to those.
    off = length(values - _bridged(values, length(values - usual) > limit / 2))
    steps = median_filter(length(np.gradient(values, axis=0)), (4 * reach + 1, 1), mode="mirror")
    found = off > limit + GLITCH_STEPS * steps * rate / RATE
    return found | (found[:, :BODY_JOINTS].sum(1, keepdims=True) >= LOST_WITH)


def _bridged(
    values: Float[np.ndarray, "T J 4"], missing: Bool[np.ndarray, "T J"]
) -> Float[np.ndarray, "T J 4"]:
    """The missing values replaced by those that bend each joint's way least, if most are there."""
    values, frames = values.copy(), len(values)
    bending = np.zeros((3, frames))
    for lag, products in enumerate(([1, 4, 1], [-2, -2], [1])):
        bending[lag, : frames - lag] = np.convolve(np.ones(frames - 2), products)
    for joint in np.flatnonzero(missing.any(0) & (missing.mean(0) < 0.5)):
        hold = 1e6 * ~missing[:, joint]
        band = np.vstack([bending[0] + hold, bending[1:]])
        values[:, joint] = solveh_banded(band, hold[:, None] * values[:, joint], lower=True)
    return values


def _in_sections(values: Float[np.ndarray, "T C"], rate: float) -> Float[np.ndarray, "T C"]:
    """Each section is filtered along its own principal axes: of those, few hold more than noise."""
    size = min(max(round(SECTION_SECONDS * rate), FEWEST_FRAMES), len(values))

    def filtered(span: slice) -> torch.Tensor:
        mean = values[span].mean(0)
        centred = values[span] - mean
        axes = np.linalg.eigh(centred.T @ centred)[1]
        return torch.from_numpy(_wiener(centred @ axes, rate) @ axes.T + mean)

    return blend_windows(filtered, window_starts(len(values), size, size // 2), size).numpy()


def _wiener(values: Float[np.ndarray, "T C"], rate: float) -> Float[np.ndarray, "T C"]:
    """Keeps, at each moment, the waves that stand out from noise with a spread of 1."""
    hop = max(round(min(WAVE_SECONDS * rate, len(values)) / 4), 1)
    window = hann(4 * hop, sym=False)
    transform = ShortTimeFFT(window / length(window), hop, rate)
    waves = transform.stft(values.T, padding="even")
    power = gaussian_filter(np.abs(waves) ** 2, NEIGHBOURS, mode="nearest")
    gain = 1 - KEPT_FROM / np.maximum(power, KEPT_FROM)
    return transform.istft(waves * gain, k1=len(values)).T
