"""The errors of fingers and wrists, from videos of our body making known gestures.

python benchmarks/fingers.py [--tuning] [--videos FOLDER]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from gestures import GESTURES, camera_on, finger_bends, gesturing, pictures
from humor_backend.core.options import Options
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import inverse, length, matrix_to_rotvec
from humor_backend.formats.video.encode import write_video
from humor_backend.perception.sources import read_observations
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.hands.anatomy import HAND_JOINTS
from humor_backend.reconstruct.hands.job import with_hands
from humor_backend.take import Take
from tables import print_table

# The image's size, its pixels a metre at the body, and the height that it is aimed at.
FRAMINGS = {
    "whole body, 720 high": ((640, 720), 330, 0.55),
    "whole body, 1280 high": ((900, 1280), 570, 0.55),
    "from the thighs up, 720 high": ((1040, 720), 660, 0.75),
}
CLIPS = 9
_WRISTS = [joints[0] for joints in HAND_JOINTS]


def rendered(seed: int, names: list[str], folder: Path) -> tuple[Path, Take, np.ndarray, str]:
    rng, framing = np.random.default_rng(seed), list(FRAMINGS)[seed % len(FRAMINGS)]
    take, held = gesturing(names, rng)
    size, scale, aim = FRAMINGS[framing]
    target = np.array([0, 0, aim * take.shape.height])
    camera = camera_on(target, rng.uniform(-0.8, 0.8), rng.uniform(-0.1, 0.35), size, scale)
    path = folder / f"gestures_{seed}.mp4"
    if not path.exists():
        write_video(pictures(take, camera, rng), RATE, path)
    return path, replace(take, camera=camera), held, framing


def errors(take: Take, truth: Take) -> np.ndarray:
    """(T, 2, 3) degrees: the bends, the palm's rotation in the view, and the bends' change."""
    assert take.camera and truth.camera
    take = take.resampled(truth.times)
    assert take.camera
    ours, theirs = (
        camera.world_from_camera[:3, :3].T @ one.world_rotations[:, _WRISTS]
        for one, camera in ((take, take.camera), (truth, truth.camera))
    )
    palm = np.degrees(length(matrix_to_rotvec(inverse(ours) @ theirs)))
    bends = finger_bends(take) - finger_bends(truth)
    change = np.gradient(bends, axis=0)
    return np.stack([np.abs(bends).mean(-1), palm, np.abs(change).mean(-1)], -1)


def report(rows: list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]) -> None:
    framings = np.concatenate([np.full(held.shape, framing) for framing, held, _, _ in rows])
    held, relaxed, fitted = (np.concatenate([row[n] for row in rows]) for n in (1, 2, 3))
    groups = {name: held == name for name in GESTURES if (held == name).any()}
    groups |= {name: (framings == name) & (held != "") for name in FRAMINGS if name in framings}
    groups |= {"all held": held != "", "changing": held == ""}
    print_table(
        ["degrees", "bends", "palm", "bends' change a frame", "relaxed hand: bends", "palm"],
        ([name, *fitted[at].mean(0), *relaxed[at].mean(0)[:2]] for name, at in groups.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="other gestures, people and views")
    parser.add_argument("--videos", type=Path, help="keep the videos in this folder")
    arguments = parser.parse_args()
    names = list(GESTURES)[3:] if arguments.tuning else list(GESTURES)[:3]
    first = 900 if arguments.tuning else 0
    rows, options, seconds = [], Options(hands=True, use_cache=False), np.zeros(3)
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + CLIPS):
            path, truth, held, framing = rendered(seed, names, arguments.videos or Path(scratch))
            clock = [time.process_time()]
            observations = read_observations(path, options)
            clock.append(time.process_time())
            body = fit_observations(observations, options)
            clock.append(time.process_time())
            take = with_hands(body, observations, options)
            seconds += np.diff([*clock, time.process_time()])
            rows.append((framing, held, errors(body, truth), errors(take, truth)))
    report(rows)
    print(f"The hands add {seconds[2] / seconds[:2].sum():.0%} to the CPU time of the body.")


if __name__ == "__main__":
    main()
