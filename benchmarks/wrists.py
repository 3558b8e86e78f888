"""The wrists' errors with and without the detector's palm points, on renders of motion capture.

python benchmarks/wrists.py DATA [--tuning] [--quality fast] [--videos FOLDER]
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from gestures import GESTURES, camera_on, pictures
from humor_backend.body.skeleton import KEYPOINT, PARENTS, SIDES
from humor_backend.core.options import Options
from humor_backend.core.resampling import RATE
from humor_backend.core.rotations import angle_between
from humor_backend.formats.bvh import read_bvh
from humor_backend.formats.video.encode import write_video
from humor_backend.observations import Observations
from humor_backend.perception.sources import read_observations
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.hands.anatomy import HAND_JOINTS, HAND_METRES, MIRRORS, WRIST, Hand
from humor_backend.reconstruct.hands.job import with_hands
from humor_backend.reconstruct.hands.prior import MEAN_POSE
from humor_backend.rigging.from_skeleton import takes_from_skeleton
from humor_backend.take import Take
from humor_backend.training.mocap import list_clips
from jaxtyping import Float
from tables import print_table

CLIPS, FRAMES = 12, 36
PIXELS_A_METRE = (110, 200, 300)  # a hand of 22, 40 and 60 pixels
# How far each wrist's twist, deviation and flexion swing, in degrees. A quarter of the clips keep
# the captured wrists, which show what the points' noise costs.
SWING = (55, 20, 45)
_WRISTS = [joints[0] for joints in HAND_JOINTS]
_FINGERS = (MEAN_POSE / 2, MEAN_POSE, GESTURES["fist"], GESTURES["open"])


def rendered(data: Path, tuning: bool, folder: Path) -> Iterator[tuple[Path, Take, str, str]]:
    """Each video, its truth, and the two groups that it belongs to."""
    split = "train" if tuning else "validation"
    clips = [clip for clip in list_clips(data, split) if 3 * FRAMES < clip.size < 600]
    for number in range(CLIPS):
        rng = np.random.default_rng([number, tuning])
        take = takes_from_skeleton([read_bvh(clips[rng.integers(len(clips))].path)])[0]
        times = np.arange(FRAMES) / RATE
        take = replace(take.resampled(take.times[len(take.times) // 3] + times), times=times)
        swings = number // 3 % 4 > 0
        take, scale = with_hand_motion(take, swings, rng), PIXELS_A_METRE[number % 3]
        view = rng.uniform(-np.pi, np.pi), rng.uniform(-0.05, 0.3)
        camera = camera_on(take.root.mean(0), *view, (3 * scale, 12 * scale // 5), scale, 4.5)
        path = folder / f"wrists_{split}_{number}.mp4"
        if not path.exists():
            write_video(pictures(take, camera, rng), RATE, path)
        kind = "swinging wrists" if swings else "captured wrists"
        yield path, replace(take, camera=camera), kind, f"a hand of {scale // 5} pixels"


def with_hand_motion(take: Take, swings: bool, rng: np.random.Generator) -> Take:
    rotations = take.rotations.copy()
    for side, (joints, mirror) in enumerate(zip(HAND_JOINTS, MIRRORS, strict=True)):
        angles = np.tile(_FINGERS[rng.integers(len(_FINGERS))], (len(take.times), 1))
        phase = 2 * np.pi * (take.times[:, None] * rng.uniform(0.3, 1.2, 3) + rng.uniform(size=3))
        angles[:, WRIST] = np.radians(SWING) * np.sin(phase)
        pose = mirror @ Hand.of(take.shape, take.rest_joints, side).rotations(angles) @ mirror
        changed = slice(0 if swings else 1, None)
        rotations[:, joints[changed]] = pose[:, changed]
    return replace(take, rotations=rotations)


def errors(take: Take, truth: Take) -> Float[np.ndarray, "N 2"]:
    """Degrees between the hands' directions, and between the palms' normals, in the view."""
    truth, axes = truth.resampled(take.times), []
    for one in (take, truth):
        assert one.camera
        in_view = one.camera.world_from_camera[:3, :3].T @ one.world_rotations[:, _WRISTS]
        axes.append(in_view.swapaxes(-1, -2)[..., [0, 2], :])
    return np.degrees(angle_between(*axes)).reshape(-1, 2)


def palm_points(pairs: list[tuple[Observations, Take]]) -> Float[np.ndarray, "3 6"]:
    """The offsets on a default left hand and on its forearm that sum to the detector's points."""
    axes, lines = [], []
    for (observations, truth), side in product(pairs, range(2)):
        truth, keypoints = truth.resampled(observations.times), observations.keypoints
        assert truth.camera and keypoints and keypoints.palms is not None
        palm, wrist = keypoints.palms[:, side], KEYPOINT[f"{SIDES[side]}_wrist"]
        scale = truth.camera.to_camera(truth.joints[:, _WRISTS[side]])[:, 2] / truth.camera.focal_px
        scale *= HAND_METRES / Hand.of(truth.shape, truth.rest_joints, side).length
        seen = palm[..., 2].min(1) > 0.5
        bones = truth.world_rotations[seen][:, [_WRISTS[side], PARENTS[_WRISTS[side]]]]
        in_view = truth.camera.world_from_camera[:3, :2].T @ bones @ MIRRORS[side]
        axes.append(in_view.swapaxes(1, 2))
        lines.append(((palm[..., :2] - keypoints.pixels[:, [wrist]]) * scale[:, None, None])[seen])
    found = np.concatenate(lines).swapaxes(1, 2).reshape(-1, 3)
    return np.linalg.lstsq(np.concatenate(axes).reshape(-1, 6), found)[0].T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of motion capture")
    parser.add_argument("--tuning", action="store_true", help="training subjects")
    parser.add_argument("--quality", default="best")
    parser.add_argument("--videos", type=Path, help="keep the videos in this folder")
    arguments = parser.parse_args()
    options = Options(quality=arguments.quality, use_cache=False)
    groups, seconds, pairs = dict[str, list[np.ndarray]](), np.zeros(2), []
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.videos or Path(scratch)
        for path, truth, *names in rendered(arguments.data, arguments.tuning, folder):
            clock = [time.process_time()]
            observations = read_observations(path, options)
            body = fit_observations(observations, options)
            clock.append(time.process_time())
            take = with_hands(body, observations, options)
            seconds += np.diff([*clock, time.process_time()])
            pairs.append((observations, truth))
            both = np.hstack([errors(take, truth), errors(body, truth)])
            for name in (*names, "all"):
                groups.setdefault(name, []).append(both)
    print_table(
        ["degrees", "direction", "normal", "without the points: direction", "normal"],
        ([name, *np.concatenate(rows).mean(0)] for name, rows in sorted(groups.items())),
    )
    print(f"The wrists add {seconds[1] / seconds[0]:.1%} to the CPU time of the body.")
    if arguments.tuning:
        print("The palm points in millimetres:", (1000 * palm_points(pairs)).round().tolist())


if __name__ == "__main__":
    main()
