"""How well Re-solve honours an edit, how far the change reaches, and what it costs.

python benchmarks/editing.py DATA [--split validation] [--count N]

Each five-second window of motion capture gets one edit in its middle. The cost is that of one edit
in a take of 60 seconds, against the `humor` fit that made the take, in processor time.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from humor_backend.body.skeleton import BODY_JOINTS, JOINT
from humor_backend.cleanup.edits import ContactEdit, Edits, Pin
from humor_backend.cleanup.pin_targets import pin_error
from humor_backend.cleanup.resolve import resolve
from humor_backend.core.options import Options
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import length, rotvec_to_matrix, unit
from humor_backend.motion.foot_lock import lock_feet
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.take import Take
from humor_backend.training.mocap import load_clips
from tables import print_table
from windows import projected, windows

Editor = Callable[[Take, np.random.Generator], Edits]


def pinned(names: tuple[str, ...], degrees: float) -> Editor:
    """The first bone is rotated about a random axis, and the second bent. No foot goes under."""

    def edit(take: Take, rng: np.random.Generator) -> Edits:
        frame, pose = len(take.times) // 2, take
        for _ in range(100):
            pose = take.select(np.array([frame]))
            rotvecs = np.radians(degrees) * np.array(
                [unit(rng.normal(size=3)), [rng.random(), 0, 0]]
            )
            pose.rotations[0, [JOINT[name] for name in names[:2]]] @= rotvec_to_matrix(rotvecs)
            if pose.contact_points[..., 2].min() > -0.002:
                break
        return Edits(pins=(Pin(take.times[frame], names, pose.rotations[0], pose.root[0]),))

    return edit


def marked(planted: bool) -> Editor:
    """The contact that ends nearest to the middle lasts 0.2 seconds longer, or less long."""

    def edit(take: Take, rng: np.random.Generator) -> Edits:
        down = take.contacts[:, [0, 2]].max(1) > 0.5
        lifts, middle = np.flatnonzero(down[:-1] & ~down[1:]), len(down) // 2
        end = take.times[min(lifts, key=lambda frame: abs(frame - middle), default=middle)]
        start = end if planted else end - 0.2
        return Edits((ContactEdit("left", start, start + 0.2, planted),))

    return edit


EDITORS = {
    "arm pinned": pinned(("left_shoulder", "left_elbow", "left_wrist"), 40),
    "leg pinned": pinned(("right_hip", "right_knee", "right_ankle"), 20),
    "foot planted": marked(True),
    "foot freed": marked(False),
}


def figures(take: Take, edits: Edits) -> dict[str, float]:
    """In mm. The error is a pin's distance, or the largest step of a foot marked planted."""
    solved, times = resolve(take, edits), take.times
    if edits.pins:
        start = end = edits.pins[0].time
        before, after = (pin_error(each, edits.pins[0]) for each in (take, solved))
    else:
        edit = edits.contacts[0]
        start, end, frames = edit.start, edit.end, edit.frames(times)
        assert ((solved.contacts[frames][:, edit.columns].max(1) > 0.5) == edit.planted).all()
        feet = (each.contact_points[frames][:, edit.columns] for each in (take, solved))
        before, after = (edit.planted * _steps(foot).min(1).max(initial=0) for foot in feet)
    moved = length(solved.joints - take.joints)[:, :BODY_JOINTS]
    down = solved.contacts[:, :2] > 0.5
    return {
        "before": 1000 * before,
        "after": 1000 * after,
        "beyond_1s": 1000 * moved[(times < start - 1) | (times > end + 1)].max(),
        "planted_slide": 1000 * _steps(solved.contact_points[:, :2])[down[1:] & down[:-1]].mean(),
    }


def costs(data: Path) -> dict[str, float]:
    clips = (clip.take for clip in load_clips(data, "validation") + load_clips(data, "test"))
    longest = max(clips, key=lambda take: len(take.times))
    last = len(longest.times) - 1
    there_and_back = last - np.abs(np.arange(60 * RATE) % (2 * last) - last)
    truth = replace(longest.select(there_and_back), times=np.arange(60 * RATE) / RATE)
    observations = projected(truth, 0)[0]
    began = time.process_time()
    take = fit_observations(observations, Options("humor"))
    whole, fractions = time.process_time() - began, {}
    for name, editor in EDITORS.items():
        edits, began = editor(take, np.random.default_rng(0)), time.process_time()
        resolve(take, edits)
        fractions[name] = (time.process_time() - began) / whole
    return fractions


def _steps(points: np.ndarray) -> np.ndarray:
    return length(np.diff(points, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", choices=("validation", "test"), default="test")
    parser.add_argument("--count", type=int, default=12, help="of windows")
    arguments = parser.parse_args()
    takes = [lock_feet(t) for t in windows(arguments.data, arguments.split, arguments.count, 5)]
    rows, fractions = [], costs(arguments.data)
    for name, editor in EDITORS.items():
        found = [figures(t, editor(t, np.random.default_rng(n))) for n, t in enumerate(takes)]
        columns = ([row[key] for row in found] for key in found[0])
        cells = (f"{np.mean(mm):.1f} ({max(mm):.1f})" for mm in columns)
        rows.append([name, *cells, f"{fractions[name]:.1%}"])
    titles = ["off before", "off after", "moved beyond 1 s", "slide", "time, of the whole fit's"]
    print_table(["mm: mean (largest)", *titles], rows)


if __name__ == "__main__":
    main()
