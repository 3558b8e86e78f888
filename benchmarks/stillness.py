"""Renders of somebody who stands still, waves, or is seen from the waist up, through the whole job.

python benchmarks/stillness.py [--folder KEEP_THE_VIDEOS_HERE]

Every frame has a sensor's noise of its own. Drift is the farthest that the pelvis gets from its
first position. A wave's amplitude is the wrist's at that rate, across the picture.
"""

import argparse
import tempfile
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
from carried_cameras import pictures
from humor_backend.core.options import Options
from humor_backend.core.resampling import RATE
from humor_backend.formats.video.encode import write_video
from humor_backend.reconstruct.job import reconstruct
from humor_backend.take import Take
from standing import drift, leg_speed, standing, wave_amplitude
from tables import print_table

NOISE = 3  # grey levels
_ABOVE_THE_THIGHS = np.s_[120:600, 320:960]


def reconstruct_loop(
    path: Path, loop: Take, seconds: float, crop: tuple[slice, slice] = np.s_[:, :]
) -> Take:
    """The take that is made of `loop`, played over and over."""

    def frames() -> Iterator[tuple[float, np.ndarray]]:
        rng, shown = np.random.default_rng(0), [picture[crop] for _, picture in pictures(loop)]
        noises = rng.normal(0, NOISE, (2, *shown[0].shape)).reshape(-1).astype(np.int16)
        for number, picture in zip(range(round(seconds * RATE)), cycle(shown)):
            noise = noises[rng.integers(picture.size) :][: picture.size].reshape(picture.shape)
            yield number / RATE, (picture + noise).clip(0, 255).astype(np.uint8)

    if not path.exists():
        write_video(frames(), RATE, path)
    return reconstruct(path, Options())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path)
    kept = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        folder = kept or Path(scratch)
        take = reconstruct_loop(folder / "still.mp4", standing(1 / RATE), 60)
        rows = [["standing for 60 s", f"drifts {100 * drift(take):.1f} cm"]]
        for rate in (2, 3, 4):
            take = reconstruct_loop(folder / f"wave_{rate}.mp4", standing(1, rate), 4)
            fraction = wave_amplitude(take, rate) / wave_amplitude(standing(4, rate), rate)
            rows.append([f"waving {rate} times a second", f"keeps {fraction:.0%} of its amplitude"])
        take = reconstruct_loop(folder / "waist.mp4", standing(1, 1), 6, _ABOVE_THE_THIGHS)
        speed = f"knees and ankles move {100 * leg_speed(take):.1f} cm a second"
        rows.append(["waving, with no legs in the picture", speed])
    print_table(["the person", "the take"], rows)


if __name__ == "__main__":
    main()
