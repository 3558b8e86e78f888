"""What the networks learn from: a split's clips with their augmented copies, built once."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.resampling import RATE
from ..take import Take
from .array_cache import cached_arrays
from .bar_motion import bar_motion
from .fast_motion import faster_copies
from .floor_motion import floor_motions
from .mocap import MocapClip, Split, body_clips, fingerprint, list_clips
from .motion_bank import MotionBank, bank_tables
from .stances import vary_stance

BANK_VERSION = 2  # raise it whenever the labels, the screening or the augmentation change
_STANCE_FRACTION = 0.15  # of the clips
_FLOOR_FRACTION, _BAR_FRACTION = 0.015, 0.005  # of the captured frames
_SYNTHETIC_FRAMES = 8 * RATE


def load_bank(data: Path, split: Split, *, level_only: bool = False) -> MotionBank:
    """Only the training split is augmented. `level_only` leaves out climbs, bars and swimming."""
    entries = list_clips(data, split)
    index = repr([(e.name, e.subject, e.rate) for e in entries]).encode()
    name = f"{split}-{BANK_VERSION}-{fingerprint(entries)}-{hashlib.sha256(index).hexdigest()[:8]}"

    def tables() -> dict[str, np.ndarray]:
        clips = body_clips(data, split)
        return bank_tables(augmented(clips) if split == "train" else clips)

    return MotionBank.from_tables(cached_arrays(f"banks/{name}", tables), level_only=level_only)


def augmented(clips: Iterable[MocapClip]) -> Iterator[MocapClip]:
    """The clips, copies in other stances and at higher speeds, and then synthetic clips."""
    rng, frames = np.random.default_rng(0), 0
    for clip in clips:
        frames += len(clip.take.times)
        yield clip
        if rng.random() < _STANCE_FRACTION:
            yield replace(clip, take=vary_stance(clip.take, rng))
        yield from (replace(clip, take=take) for take in faster_copies(clip.take, rng))
    floor, bar = (
        int(np.ceil(fraction * frames / _SYNTHETIC_FRAMES))
        for fraction in (_FLOOR_FRACTION, _BAR_FRACTION)
    )
    if frames:
        for take in floor_motions(floor, _SYNTHETIC_FRAMES, rng):
            yield _synthetic("floor", take, on_level_floor=True)
        for _ in range(bar):
            yield _synthetic("bar", bar_motion(_SYNTHETIC_FRAMES, rng), on_level_floor=False)


def _synthetic(kind: str, take: Take, on_level_floor: bool) -> MocapClip:
    name = f"synthetic {kind}"
    return MocapClip(name, name, "synthetic", kind, take, on_level_floor, own_build=False)
