import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from humor_backend.body.keypoints import (
    KEYPOINT_JOINTS,
    MARKER_JOINTS,
    keypoint_offsets,
    marker_offsets,
)
from humor_backend.body.kinematics import attached_points
from humor_backend.body.mesh import with_relaxed_hands
from humor_backend.body.shape import Shape, bone_tails
from humor_backend.body.skeleton import JOINT, KEYPOINT
from humor_backend.cleanup.clean import clean
from humor_backend.core.camera import Camera, CameraPath
from humor_backend.core.errors import Cancelled
from humor_backend.core.options import Options
from humor_backend.core.rotations import inverse, length, matrix_to_rotvec, rotvec_to_matrix
from humor_backend.environment.detector_files import holds_detector
from humor_backend.environment.folders import models_folder
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.formats.motions import read_motion
from humor_backend.formats.npz import write_take
from humor_backend.formats.video.encode import write_video
from humor_backend.generate.job import extend, fill
from humor_backend.observations import Hands, Keypoints, Markers, Observations
from humor_backend.perception.hands import landmarks
from humor_backend.perception.hands.observe import observe_hands
from humor_backend.reconstruct.hands.anatomy import (
    DIGITS,
    HAND_JOINTS,
    HIGH,
    LOW,
    MIRRORS,
    Hand,
    wrist_angles,
)
from humor_backend.reconstruct.hands.job import NO_HANDS_NOTE, with_hands
from humor_backend.reconstruct.job import reconstruct
from humor_backend.retarget.job import retarget
from hypothesis import given, settings
from hypothesis import strategies as st

made = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/gestures.py")))
SEEDS = st.integers(0, 2**32 - 1)
WRISTS = [20, 21]


def gesturing(first="open", second="point", frames=16, size=(480, 360), scale=480):
    """Both arms hang, palms forward, changing from one gesture to another half way."""
    share = np.clip((np.arange(frames) - frames / 2) / 6 + 0.5, 0, 1)[:, None, None]
    hands = (1 - share) * made.GESTURES[first] + share * made.GESTURES[second]
    hands = np.repeat(hands, 2, 1)
    hands[..., 0] = -1.2
    take = made.standing(Shape(), np.full((frames, 2, 2), [1.25, 0.2]), hands)
    return replace(take, camera=made.camera_on(np.array([0, 0, 0.95]), 0.1, 0, size, scale))


def relaxed(take):
    rotations = with_relaxed_hands(take.rotations)
    rotations[:, WRISTS] = np.eye(3)
    return replace(take, rotations=rotations)


def hand_points(take):
    """(T, 2, 21, 3) in the world, where a detector would put them."""
    sides = []
    for side, name in enumerate(("left", "right")):
        parts = ["wrist", *(p for d in DIGITS for p in ("wrist", f"{d}1", f"{d}2", f"{d}3"))]
        joints, rest = [JOINT[f"{name}_{part}"] for part in parts], take.rest_joints
        points = Hand.of(take.shape, rest, side).as_detected().keypoints @ MIRRORS[side]
        offsets = points + rest[joints[0]] - rest[joints]
        sides.append(attached_points(take.joints, take.world_rotations, joints, offsets))
    return np.stack(sides, 1)


def seen(take, noise=0.0, hands=True):
    cameras = [take.camera.at(time) for time in take.times]
    offsets = keypoint_offsets(take.rest_joints)
    body = attached_points(take.joints, take.world_rotations, KEYPOINT_JOINTS, offsets)
    pixels, fingers = (
        np.array([camera.project(p) for camera, p in zip(cameras, points, strict=True)])
        for points in (body, hand_points(take))
    )
    fingers += np.random.default_rng(0).normal(0, noise, fingers.shape)
    hint = take.camera.to_camera(body)
    keypoints = Keypoints(pixels, np.ones(pixels.shape[:2]), take.camera.image_size, hint)
    fingers = Hands(fingers, np.ones(fingers.shape[:3])) if hands else None
    return Observations(take.times, keypoints, hands=fingers)


def fitted(take, observations, **options):
    return with_hands(relaxed(take), observations, Options(**options))


def bend_error(take, truth):
    return np.abs(made.finger_bends(take) - made.finger_bends(truth)).mean()


def degrees(first, second):
    return np.degrees(length(matrix_to_rotvec(inverse(first) @ second)))


def wrist_error(take, truth):
    return degrees(take.rotations[:, WRISTS], truth.rotations[:, WRISTS]).mean()


@settings(max_examples=10)
@given(SEEDS, st.integers(0, 1))
def test_the_hinges_agree_with_the_skeleton_and_with_their_slopes(seed, side):
    rng = np.random.default_rng(seed)
    shape, angles = made.random_shape(rng), rng.uniform(LOW, HIGH, (1, 2, len(LOW)))
    take = made.standing(shape, rng.uniform(0, 1, (1, 2, 2)), angles)
    hand, angles = Hand.of(shape, take.rest_joints, side), angles[:, side]
    base = take.world_rotations[:, 18 + side] @ MIRRORS[side]
    points, slopes = hand.posed(angles, base)
    last = [JOINT[f"{('left', 'right')[side]}_{digit}3"] for digit in DIGITS]
    bones = (bone_tails(shape, take.rest_joints) - take.rest_joints)[last]
    tips = attached_points(take.joints, take.world_rotations, last, bones)
    assert np.allclose(points[:, 4::4] + take.joints[:, WRISTS[side]], tips)
    nudged = hand.posed(angles + 1e-6 * np.eye(len(LOW)), base)[0]
    assert np.allclose((nudged - points) / 1e-6, slopes[0], atol=1e-5)
    assert np.allclose(wrist_angles(hand.rotations(angles)[:, 0]), angles[:, :3])


def test_keypoints_in_an_image_move_the_fingers_and_wrists_alone_with_no_flag():
    truth = gesturing()
    take = fitted(truth, seen(truth))
    assert bend_error(take, truth) < 9 and bend_error(relaxed(truth), truth) > 20
    assert wrist_error(take, truth) < 10
    assert np.allclose(take.joints[:, :22], truth.joints[:, :22]) and not take.notes


def test_points_in_space_are_used_in_the_markers_own_frame():
    truth, turn = gesturing(), rotvec_to_matrix(np.array([1.0, -2, 0.5]))
    offsets = marker_offsets(truth.rest_joints)
    body = attached_points(truth.joints, truth.world_rotations, MARKER_JOINTS, offsets) @ turn + 3
    points = hand_points(truth) @ turn + 3
    markers, hands = Markers(body, np.ones(body.shape[:2])), np.ones(points.shape[:3])
    observations = Observations(truth.times, markers=markers, hands=Hands(None, hands, points))
    take = fitted(replace(truth, camera=None), observations)
    assert bend_error(take, truth) < 6 and wrist_error(take, truth) < 3


def test_a_camera_that_rolls_and_circles_does_not_turn_the_hands():
    truth = gesturing()
    poses = np.tile(np.eye(4), (len(truth.times), 1, 1))
    poses[:, :3, :3] = rotvec_to_matrix(truth.times[:, None] * [0, 0, 1])
    poses = poses @ truth.camera.world_from_camera
    poses[:, :3, :3] @= rotvec_to_matrix(truth.times[:, None] * [0, 0, 2])
    path = CameraPath(truth.times, poses, np.full(len(poses), truth.camera.focal_px))
    truth = replace(truth, camera=Camera.following(truth.camera.image_size, path))
    assert wrist_error(fitted(truth, seen(truth)), truth) < 10


@pytest.mark.parametrize("rate", [10, 24, 60])
def test_keypoints_at_another_rate(rate):
    truth = gesturing()
    take = fitted(truth, seen(truth.resampled(np.arange(0, 0.51, 1 / rate))))
    assert bend_error(take, truth) < 10


def test_noise_and_a_wild_frame_do_not_make_a_still_hand_jitter():
    truth = gesturing("cup", "cup", frames=30)
    observations = seen(truth, noise=1.5)
    observations.hands.pixels[15] = seen(gesturing("fist", "fist", 1)).hands.pixels[0]
    bends = made.finger_bends(fitted(truth, observations))
    assert np.abs(np.diff(bends, 2, axis=0)).mean() < 1
    assert np.abs(np.diff(bends, axis=0)).max() < 12


@settings(max_examples=8)
@given(SEEDS, st.integers(1, 6), st.sampled_from([0, 1, 30, 1e5]))
def test_any_keypoints_give_rotations_within_the_limits(seed, frames, scatter):
    truth, rng = gesturing(frames=frames), np.random.default_rng(seed)
    observations = seen(truth)
    pixels = observations.hands.pixels
    pixels[:, :, 1:] = pixels[:, :, :1] + rng.normal(0, scatter, pixels[:, :, 1:].shape)
    observations.hands.confidence[:] = rng.uniform(-0.3, 1.5, pixels.shape[:3])
    take = fitted(truth, observations)
    assert np.allclose(take.rotations @ inverse(take.rotations), np.eye(3))
    middle_joint = matrix_to_rotvec(take.rotations[:, JOINT["left_middle2"]])[:, 1]
    assert (middle_joint > -1e-6).all() and (middle_joint < np.radians(111)).all()
    wrist = wrist_angles(take.rotations[:, WRISTS[0]])
    assert (wrist > LOW[:3] - 1e-6).all() and (wrist < HIGH[:3] + 1e-6).all()


def test_a_hidden_hand_holds_its_pose_for_a_moment_and_then_relaxes():
    truth = gesturing("fist", "fist", frames=60)
    observations = seen(truth)
    observations.hands.confidence[6:18] = observations.hands.confidence[24:] = 0
    observations.hands.confidence[55] = 1  # a lone sighting
    take = fitted(truth, observations)
    assert bend_error(take.select(slice(24)), truth.select(slice(24))) < 12
    assert np.allclose(take.rotations[36:], relaxed(truth).rotations[36:])
    assert degrees(take.rotations[1:], take.rotations[:-1]).max() < 14
    assert "left hand is relaxed in 60%" in take.notes[0]


def test_a_small_hand_and_one_far_from_its_arm_stay_relaxed():
    small = gesturing(scale=100)
    assert np.array_equal(fitted(small, seen(small)).rotations, relaxed(small).rotations)
    truth = gesturing()
    observations = seen(truth)
    observations.hands.pixels[:] = observations.hands.pixels[:, ::-1].copy()
    assert np.array_equal(fitted(truth, observations).rotations, relaxed(truth).rotations)


def test_a_cut_is_not_smoothed_over():
    fist, flat = (gesturing(name, name, frames=10) for name in ("fist", "open"))
    truth = replace(fist, rotations=np.concatenate([fist.rotations[:5], flat.rotations[5:]]))
    bends = made.finger_bends(fitted(truth, replace(seen(truth), cuts=(5 / 30,))))
    assert np.ptp(bends[:5], axis=0).max() < 1 and np.ptp(bends[5:], axis=0).max() < 1


def with_palms(take, noise=0.0):
    """What the pose detector would give, and no hand model."""
    observations, palms = seen(take, hands=False), np.ones((len(take.times), 2, 3, 6))
    for side, (wrist, mirror) in enumerate(zip(WRISTS, MIRRORS, strict=True)):
        hand = Hand.of(take.shape, take.rest_joints, side)
        parts = (hand.as_palm().keypoints, wrist), (hand.palm_on_forearm, wrist - 2)
        offsets = sum(points @ mirror @ inverse(take.world_rotations[:, j]) for points, j in parts)
        pixels = take.camera.project(take.joints[:, [wrist]] + offsets)
        pixels += np.random.default_rng(side).normal(0, noise, pixels.shape)
        observations.keypoints.pixels[:, 9 + side] = pixels[:, 0]
        palms[:, side, :, :2] = pixels[:, 1:]
    return replace(observations, keypoints=replace(observations.keypoints, palms=palms))


def waving(degrees, frames=60, scale=300):
    """Both arms hang, and the wrists flex across the picture."""
    hands = np.zeros((frames, 2, len(LOW)))
    hands[..., 2] = np.radians(degrees) * np.sin(np.arange(frames) / 6)[:, None]
    take = made.standing(Shape(), np.full((frames, 2, 2), [1.25, 0.2]), hands)
    return replace(take, camera=made.camera_on(np.array([0, 0, 0.95]), 0.1, 0, (480, 360), scale))


def test_the_pose_detectors_points_move_the_wrists_alone_with_no_flag():
    truth = waving(50)
    take, without = fitted(truth, with_palms(truth)), relaxed(truth)
    assert wrist_error(take, truth) < wrist_error(without, truth) / 3
    others = np.setdiff1d(np.arange(52), WRISTS)
    assert np.allclose(take.rotations[:, others], without.rotations[:, others]) and not take.notes


def test_noisy_palm_points_do_not_make_a_still_wrist_jitter():
    truth = waving(0)
    take = fitted(truth, with_palms(truth, noise=2.5))  # 8 mm, as on renders
    assert wrist_error(take, truth) < 8
    assert np.degrees(np.abs(np.diff(wrist_angles(take.rotations[:, 20]), 2, axis=0))).mean() < 1


def test_a_wrist_is_neutral_where_its_points_are_unseen_or_tiny():
    truth, tiny = waving(50), waving(50, scale=40)
    assert np.array_equal(fitted(tiny, with_palms(tiny)).rotations, relaxed(tiny).rotations)
    observations = with_palms(truth)
    observations.keypoints.palms[10:, :, :, 2] = 0
    wrists = fitted(truth, observations).rotations[:, WRISTS]
    assert degrees(wrists[9], np.eye(3)).min() > 25 and np.allclose(wrists[22:], np.eye(3))
    assert degrees(wrists[1:], wrists[:-1]).max() < 10


@pytest.mark.parametrize("scatter", [30, 1e5])
def test_any_palm_points_give_wrists_within_the_limits(scatter):
    truth = waving(0, frames=8)
    angles = wrist_angles(fitted(truth, with_palms(truth, scatter)).rotations[:, WRISTS[0]])
    assert (angles > LOW[:3] - 1e-6).all() and (angles < HIGH[:3] + 1e-6).all()


def test_the_relaxed_fingers_lie_side_by_side():
    joints = relaxed(gesturing(frames=1)).joints[0]
    for side in ("left", "right"):
        knuckles, ends = (joints[[JOINT[f"{side}_{d}{n}"] for d in DIGITS[1:]]] for n in (1, 3))
        across = np.diff(knuckles[[0, -1]], axis=0)[0]
        assert 0.8 < (ends[-1] - ends[0]) @ across / (across @ across) < 1.15
        assert length(np.diff(ends, axis=0)).min() > 0.018


def test_the_flag_on_a_file_without_hands_gives_a_note(tmp_path):
    truth, file = gesturing(frames=3), tmp_path / "keypoints.json"
    file.write_text("{}")
    observations = replace(seen(truth, hands=False), source=str(file))
    assert fitted(truth, observations).notes == ()
    assert fitted(truth, observations, hands=True).notes == (NO_HANDS_NOTE,)


def test_the_signing_file_moves_the_fingers(shared_data):
    path = shared_data / "keypoints" / "mmpose_wholebody_signing.json"
    bends = made.finger_bends(reconstruct(path, Options(method="motionet")))
    assert (np.ptp(bends, axis=0).max(1) > 5).all()  # the sign holds them nearly flat
    assert np.abs(np.diff(bends, 2, axis=0)).mean() < 0.5


@pytest.fixture
def looks(tmp_path, monkeypatch):
    """An empty cache, and an entry for each run of the hand model."""
    if not holds_detector(models_folder()):
        pytest.skip("the detector's files are not set up")
    monkeypatch.setenv("HUMOR_MODELS", str(models_folder()))
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    runs, infer = [], landmarks.infer
    monkeypatch.setattr(landmarks, "infer", lambda *a: runs.append(a[0]) or infer(*a))
    return runs


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    truth, path = gesturing(), tmp_path_factory.mktemp("hands") / "gestures.mp4"
    write_video(made.pictures(truth, truth.camera, np.random.default_rng(3)), 30, path)
    return truth, replace(seen(truth, hands=False), source=str(path))


def test_a_video_gives_the_gestures_once_and_then_from_the_cache(film, looks, tmp_path):
    take = fitted(*film, hands=True)
    assert bend_error(take, film[0]) < 15 and wrist_error(take, film[0]) < 20
    assert 32 <= len(looks) < 55
    looks.clear()
    assert np.array_equal(fitted(*film, hands=True).rotations, take.rotations) and not looks
    (entry,) = (tmp_path / "cache").rglob("*.npz")
    entry.write_bytes(entry.read_bytes()[:200])
    assert np.array_equal(fitted(*film, hands=True).rotations, take.rotations) and looks


def test_cancelling_stops_the_pass_and_stores_nothing(film, looks, tmp_path):
    def progress(stage, done):
        if done > 0.1:
            raise Cancelled

    with pytest.raises(Cancelled):
        observe_hands(film[1], Options(), progress)
    assert 0 < len(looks) < 20 and not list(tmp_path.rglob("*.npz"))


def with_left_arm(observations, elbow, wrist):
    keypoints = observations.keypoints
    pixels = keypoints.pixels[:3].copy()
    pixels[:, KEYPOINT["left_elbow"]], pixels[:, KEYPOINT["left_wrist"]] = elbow, wrist
    keypoints = Keypoints(pixels, keypoints.confidence[:3], (480, 360), keypoints.hint[:3])
    return replace(observations, times=observations.times[:3], keypoints=keypoints)


def test_an_arm_takes_neither_the_other_hand_nor_somebody_elses(film, looks):
    def found(elbow, wrist):
        hands = observe_hands(with_left_arm(film[1], elbow, wrist), Options(use_cache=False))
        return hands.confidence.any((0, 2)).tolist()

    at = dict(zip(KEYPOINT, film[1].keypoints.pixels[0], strict=True))
    elbow, wrist = at["left_elbow"], at["left_wrist"]
    assert found(elbow, wrist) == [True, True]
    assert found(at["right_elbow"], at["right_wrist"]) == [False, True]
    # An arm that ends at the fingertips of a left hand, as in a handshake; and one beside it.
    assert found(wrist + 1.7 * (wrist - elbow), wrist + 0.7 * (wrist - elbow)) == [False, True]
    assert found(elbow + np.array([70, 0]), wrist + np.array([70, 0])) == [False, True]


def through(write, name):
    def step(take, folder):
        write(take, folder / name)
        return read_motion(folder / name)

    return step


LATER_STEPS = {
    "take": through(write_take, "take.npz"),
    "bvh": through(write_bvh, "take.bvh"),
    "fill": lambda take, _: fill(take, 0.2, 0.3, 0),
    "extend": lambda take, _: extend(take, 0.1, 0).select(slice(len(take.times))),
    "retarget": lambda take, _: retarget(take, Shape(height=1.5, weight=0.8)),
    "clean": lambda take, _: clean(take),
}


@pytest.mark.parametrize("step", LATER_STEPS)
def test_fingers_and_wrists_survive(step, tmp_path):
    take = gesturing()
    after = LATER_STEPS[step](take, tmp_path)
    fingers = np.array(HAND_JOINTS)[:, 1:]
    assert degrees(after.rotations[:, fingers], take.rotations[:, fingers]).mean() < 3
    assert wrist_error(after, take) < 12
