"""The time offsets at which two videos have the same sound.

Onsets are compared, not waveforms: those differ with the room, the microphone and its clock.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...formats.video.sequence import is_sequence
from ...formats.video.sound import read_sound
from ...perception.sources import is_footage

SAMPLE_RATE = 8000
_WINDOW, _HOP = 256, 40  # samples: an onset strength every 5 ms
_BANDS = np.geomspace(4, 120, 13).astype(int)  # edges, in bins
_RISE_HOPS, _HOPS_AT_ONCE = 3, 4096
_SILENCE = 1e-7  # a band's energy
_SHORTEST = 0.5  # seconds that must be shared
_LEAST_SIGMAS, _LEAST_CORRELATION, _LEAST_SHARE, _MOST_PEAKS = 6.0, 0.1, 0.7, 4
_HOPS_A_SECOND = SAMPLE_RATE / _HOP


class Onsets(NamedTuple):
    start: float  # on the video's clock
    strengths: Float[np.ndarray, "N B"]  # the rise of each band's log energy, less its mean

    @staticmethod
    def of(start: float, samples: Float[np.ndarray, " S"]) -> "Onsets | None":
        if len(samples) < _SHORTEST * SAMPLE_RATE:
            return None
        frames = np.lib.stride_tricks.sliding_window_view(samples, _WINDOW)[::_HOP]
        parts = np.array_split(frames, len(frames) // _HOPS_AT_ONCE + 1)
        spectra = (np.abs(np.fft.rfft(part * np.hanning(_WINDOW))) ** 2 for part in parts)
        energy = np.concatenate([np.add.reduceat(part, _BANDS, 1)[:, :-1] for part in spectra])
        # The floor keeps the rise out of digital silence from outweighing all else.
        levels = np.log(energy + 0.01 * energy.mean(0) + _SILENCE)
        rises = (levels[_RISE_HOPS:] - levels[:-_RISE_HOPS]).clip(0)
        return Onsets(start, rises - rises.mean(0)) if rises.max() > 0.1 else None


def read_onsets(path: Path, tick: Callable[[], None]) -> Onsets | None:
    """None for an input without sound."""
    if not is_footage(path) or is_sequence(path):
        return None
    return Onsets.of(*read_sound(path, SAMPLE_RATE, tick))


def sound_offsets(first: Onsets | None, other: Onsets | None) -> list[float]:
    """Added to the other video's times, the best first. Music may give several."""
    if not (first and other):
        return []
    from scipy.signal import correlate, correlation_lags, find_peaks  # slow to import

    ours, theirs = first.strengths, other.strengths
    lags = correlation_lags(len(ours), len(theirs))
    shared = np.minimum(len(ours), len(theirs) + lags) - np.maximum(lags, 0)
    sums = np.sum([correlate(a, b, method="fft") for a, b in zip(ours.T, theirs.T, strict=True)], 0)
    scores = sums / np.sqrt(shared)
    long_enough = shared >= min(_SHORTEST * _HOPS_A_SECOND, shared.max())
    sigma = 1.48 * np.median(np.abs(scores[long_enough]))
    correlations = sums / shared / np.sqrt(ours.var(0).sum() * theirs.var(0).sum())
    usable = scores * (long_enough & (correlations > _LEAST_CORRELATION))
    height = max(_LEAST_SIGMAS * sigma, _LEAST_SHARE * usable.max(), 1e-9)
    peaks = find_peaks(usable, height, distance=0.1 * _HOPS_A_SECOND)[0]
    peaks = peaks[np.argsort(-scores[peaks])][:_MOST_PEAKS]
    before, at, after = (scores[peaks + step] for step in (-1, 0, 1))
    fractions = (0.5 * (after - before) / (2 * at - before - after + 1e-12)).clip(-0.5, 0.5)
    return (first.start - other.start + (lags[peaks] + fractions) / _HOPS_A_SECOND).tolist()
