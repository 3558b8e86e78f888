"""Two cameras against one: accuracy, calibration, synchronisation, time and memory.

python benchmarks/several_cameras.py DATA [--parts real projected hidden renders] [--count N]

real: balance, whose second video is cut to start 0.2 s later, and two_phones, without the cache.
projected: windows of the test split from two random cameras 45 to 135 degrees apart, with a
detector's errors. hidden: the same without the legs in the first view. renders: videos of subjects
87 and 128 and of others, through the detector. The joint error is from the pelvis, along the axes
of a single view's camera, and for both views of each camera in turn.
Needs Linux or macOS, for the peak memory.
"""

import argparse
import resource
import runpy
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
from accuracy import comparable_joints
from action_renders import SECONDS
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.core.progress import silent
from humor_backend.core.rotations import length, matrix_to_rotvec
from humor_backend.formats.npz import take_to_arrays
from humor_backend.observations import Observations
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.job import reconstruct
from humor_backend.reconstruct.multiview.job import fit_matches
from humor_backend.reconstruct.multiview.lifting import lift
from humor_backend.reconstruct.multiview.matching import Clues, best_match
from humor_backend.take import Take
from humor_backend.training.synthetic_keypoints import LEGS
from tables import print_table
from view_pairs import projected_pair, rendered_pair
from windows import windows

CUT = 0.2  # seconds
HARD_SUBJECTS = ("87", "128")
TITLES = [
    "first alone, mm",
    "second alone",
    "both",
    "both, by the second",
    "expected error",
    "rotation, degrees",
]
TITLES += ["first focal, %", "second focal, %", "offset, ms", "offset doubted"]


def cut(video: Path, output: Path) -> Path:
    with av.open(str(video)) as source, av.open(str(output), "w") as copy:
        old = source.streams.video[0]
        assert old.average_rate
        new = copy.add_stream("libx264", old.average_rate, {"crf": "16", "preset": "ultrafast"})
        new.width, new.height = old.width, old.height
        frames = (frame for frame in source.decode(old) if frame.time > CUT - 1e-3)
        for number, frame in enumerate(frames):
            if number == 0:
                new.set_display_rotation(frame.rotation)
            frame.pts, frame.time_base = number, 1 / old.average_rate
            copy.mux(new.encode(frame))
        copy.mux(new.encode(None))
    return output


def real(data: Path, _count: int) -> None:
    score, rows = runpy.run_path(str(data.parent / "tools/score.py"))["score"], []
    balance, phones = data / "video/balance", data / "two_phones"
    reconstruct(Path(__file__).parents[1] / "samples/walk.mp4", Options(end=0.3, use_cache=False))
    with tempfile.TemporaryDirectory() as folder:
        later = cut(balance / "cam03.mp4", Path(folder) / "cam03.mp4")
        for a, b in ((balance / "cam01.mp4", later), (phones / "cam0.mov", phones / "cam1.mov")):
            for first, *further in [[a], [a, b]] + [[b]] * (b != later):
                began = time.perf_counter()
                take = reconstruct(first, Options(use_cache=False, further_inputs=tuple(further)))
                seconds = time.perf_counter() - began
                figures = score(dict(np.load(a.with_name("truth.npz"))), take_to_arrays(take))
                assert take.observations
                name = " + ".join(path.name for path in (first, *further))
                offset = 1000 * take.observations.views[-1].time_offset
                rows.append([name, figures["pose_mm"], figures["world_mm"], offset, seconds])
    print_table(["videos", "pose_mm", "world_mm", "offset, ms", "seconds"], rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"Peak memory: {peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB")


def error_mm(take: Take, truth: Take) -> float:
    joints = comparable_joints(take.resampled(truth.times))
    return 1000 * float(length(joints - comparable_joints(truth)).mean())


def figures(
    alone: Iterable[Take], both: Take, truths: Sequence[Take], offset: float
) -> list[float]:
    """In the order of TITLES."""
    assert both.camera and both.observations and both.uncertainty is not None
    found = [view.camera(both.camera) for view in both.observations.views]
    true = [truth.camera for truth in truths if truth.camera]
    ours, theirs = (
        np.linalg.inv(a.world_from_camera) @ b.world_from_camera for a, b in (found, true)
    )
    return [
        *map(error_mm, (*alone, both), (*truths, truths[0])),
        error_mm(replace(both, camera=found[1], times=both.times - offset), truths[1]),
        1000 * float(both.uncertainty.mean()),
        float(np.degrees(length(matrix_to_rotvec(ours[:3, :3].T @ theirs[:3, :3])))),
        *(100 * abs(a.focal_px / b.focal_px - 1) for a, b in zip(found, true, strict=True)),
        1000 * abs(both.observations.views[1].time_offset - offset),
        float(any(note.startswith("The offset") for note in both.notes)),
    ]


def print_rows(rows: list[tuple[str, list[float]]]) -> None:
    values = [row for _, row in rows]
    rows = [*rows, ("mean", np.mean(values, 0).tolist()), ("median", np.median(values, 0).tolist())]
    print_table(["subject", *TITLES], [[name, *row] for name, row in rows])


def fitted_pair(first: Observations, second: Observations) -> Take | None:
    """None if it is refused."""
    ours, theirs = (lift(seen, None, lambda: None) for seen in (first, second))
    match = best_match(ours, [(second, theirs)], Clues())
    if not (match and match.is_plausible):
        return None
    return fit_matches(first, ours, [match], Options(), silent).take


def projected(data: Path, count: int, hides_legs: bool = False) -> None:
    rows = []
    for seed, take in enumerate(windows(data, "test", count)):
        (first, second), truths, offset = projected_pair(take, seed)
        if hides_legs and first.keypoints:
            confidence = first.keypoints.confidence * ~LEGS.numpy()
            first = first.with_keypoints(0, replace(first.keypoints, confidence=confidence))
        if both := fitted_pair(first, second):
            alone = (fit_observations(seen, Options()) for seen in (first, second))
            rows.append((take.source, figures(alone, both, truths, offset)))
    print_rows(rows)
    print(f"Refused: {count - len(rows)} of {count}")


def travel(take: Take) -> float:
    return float(length(np.ptp(take.root, axis=0)))


def renders(data: Path, count: int) -> None:
    takes = windows(data, "test", None, SECONDS)
    hard = [[take for take in takes if take.source == subject] for subject in HARD_SUBJECTS]
    chosen = [max(own, key=lambda t: np.ptp(t.root[:, 2]) / max(travel(t), 3)) for own in hard]
    takes = [take for take in takes if travel(take) < 3]  # or the person is small in the picture
    chosen += [takes[at] for at in np.random.default_rng(0).permutation(len(takes))]
    rows = []
    for seed, take in enumerate(chosen[:count]):
        paths, truths, offset = rendered_pair(take, seed, take.source)
        name, options = take.source, Options(further_inputs=(paths[1],))
        try:
            both = reconstruct(paths[0], options)
        except HumorError:
            name += ", refused until its offset was given"
            both = reconstruct(paths[0], replace(options, offsets=(offset,)))
        alone = (reconstruct(path, Options()) for path in paths)
        rows.append((name, figures(alone, both, truths, offset)))
    print_rows(rows)


def main() -> None:
    parts = {"real": real, "projected": projected, "renders": renders}
    parts["hidden"] = lambda data, count: projected(data, count, hides_legs=True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--count", type=int, default=12)
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.data, arguments.count)


if __name__ == "__main__":
    main()
