"""Footage that is turned or has bars, and the seconds that give no frames."""

from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
from humor_backend.body.skeleton import KEYPOINT_NAMES
from humor_backend.core.camera import NO_BARS, Framing, quarter_turn
from humor_backend.core.errors import HumorError
from humor_backend.core.options import ROTATIONS, Options, parse_rotate
from humor_backend.environment.detector_files import holds_detector
from humor_backend.environment.folders import models_folder
from humor_backend.formats.keypoints.export import write_detections
from humor_backend.formats.npz import read_take, write_take
from humor_backend.formats.video.bars import find_bars
from humor_backend.formats.video.decode import read_frames
from humor_backend.formats.video.encode import write_video
from humor_backend.formats.video.picture import Picture, Region
from humor_backend.observations import Keypoints, Observations
from humor_backend.perception import footage, observe
from humor_backend.perception.detector import Landmarks, Proposal
from humor_backend.perception.hands import observe as hands
from humor_backend.perception.sources import read_observations
from humor_backend.perception.upright import rotation_to_upright
from humor_backend.reconstruct import job
from humor_backend.reconstruct.coverage import missing_notes
from humor_backend.reconstruct.shots import jumps
from humor_backend.render.preview import write_preview
from humor_backend.worker.jobs import reconstruct_options
from hypothesis import given
from hypothesis import strategies as st
from made_takes import swaying_take

SAMPLE = Path(__file__).parents[2] / "samples/walk.mp4"
FAST = Options("motionet", quality="fast", use_cache=False)
TIMES = np.arange(60) / 30
needs_detector = pytest.mark.skipif(
    not holds_detector(models_folder()), reason="the detector's files are not set up"
)


def film(path, pictures, rate=10):
    timed = ((n / rate, np.ascontiguousarray(picture)) for n, picture in enumerate(pictures))
    write_video(timed, rate, path)
    return path


def padded(picture, bars, colour=0):
    left, top, right, bottom = bars
    return np.pad(picture, ((top, bottom), (left, right), (0, 0)), constant_values=colour)


@pytest.fixture(scope="module")
def walker():
    with closing(read_frames(SAMPLE)) as frames:
        return [frame.picture.upright((384, 288)) for frame in islice(frames, 0, 45, 3)]


@pytest.fixture(scope="module")
def scenery():
    noise = np.random.default_rng(0).integers(20, 255, (3, 60, 45, 3), np.uint8)
    return [cv2.resize(each, (180, 240), interpolation=cv2.INTER_NEAREST) for each in noise]


@given(st.sampled_from(ROTATIONS), st.tuples(*[st.integers(0, 5)] * 4))
def test_a_framed_picture_is_the_scene_turned(degrees, bars):
    scene = np.random.default_rng(0).integers(0, 255, (6, 9, 3), np.uint8)
    framed = Picture.of(padded(scene, bars)).framed(Framing(bars=bars).turned(degrees))
    np.testing.assert_array_equal(framed.upright(), np.rot90(scene, -degrees // 90))
    np.testing.assert_array_equal(framed.rgb, scene)


@pytest.mark.parametrize("degrees", ROTATIONS)
def test_a_turned_camera_sees_the_turned_picture(degrees):
    take = swaying_take("humor_backend")
    turned, points = take.camera.turned(degrees), take.joints[0]
    before, after = (c.project(points) - np.divide(c.image_size, 2) for c in (take.camera, turned))
    np.testing.assert_allclose(after, before @ quarter_turn(degrees).T, atol=1e-6)
    # A scene's camera is taken either way.
    keypoints = Keypoints(TIMES, TIMES, take.camera.image_size, framing=Framing(degrees))
    for camera in (take.camera, take.camera.turned(-degrees % 360)):
        found = job._upright(camera, keypoints).world_from_camera
        np.testing.assert_allclose(found, take.camera.world_from_camera, atol=1e-9)


@pytest.mark.parametrize(
    ("bars", "colour"),
    [((120, 0, 120, 0), 0), ((0, 20, 0, 60), 0), ((40, 30, 40, 30), 0), ((60, 0, 60, 0), 255)],
)
def test_plain_bars_are_found(tmp_path, scenery, bars, colour):
    pictures = [padded(picture, bars, colour) for picture in (0 * scenery[0], *scenery)]
    found = find_bars(film(tmp_path / "a.mp4", pictures[colour > 0 :]), 0, 0.3)
    assert (np.subtract(found, bars) >= -1).all() and np.abs(np.subtract(found, bars)).max() <= 3


def test_blurred_bars_are_found_and_are_no_part_of_the_lens(tmp_path, scenery):
    pictures = [cv2.blur(cv2.resize(each[70:170], (420, 240)), (25, 25)) for each in scenery]
    for picture, scene in zip(pictures, scenery, strict=True):
        picture[:, 120:300] = scene
    path = film(tmp_path / "a.mp4", pictures)
    np.testing.assert_allclose(find_bars(path, 0, 0.3), (120, 0, 120, 0), atol=3)
    assert reconstruct_options(path, focal_mm=36)["focal_px"] == 240


def test_what_only_looks_like_a_bar_is_kept(tmp_path, scenery, walker):
    entered = [padded(picture, (120, 0, 120, 0)) for picture in scenery]
    entered[2][60:200, 20:70] = scenery[0][:140, :50]
    one_sided = [padded(picture, (0, 80, 0, 0)) for picture in scenery]
    on_black = [padded(picture[:200, :50], (185, 20, 185, 20)) for picture in scenery]
    for pictures in (entered, one_sided, on_black, walker[:3]):
        assert find_bars(film(tmp_path / "a.mp4", pictures), 0, 0.3) == NO_BARS


class Everywhere:
    """A detector that finds one figure in any picture."""

    name, model_files, slow_step = "everywhere", (), 0.04

    def detect_people(self, picture, within=None):
        return [Proposal(Region(90, 120, 200), 0.9)]

    def find_landmarks(self, picture, region):
        pixels = np.add(figure()[0] / 2, (90, 40))
        return Landmarks(pixels, np.ones(23), np.zeros((23, 3)), 1.0, Region(90, 120, 200))


@pytest.mark.parametrize("lasting", [True, False])
def test_the_first_frame_s_bars_are_checked_as_the_video_is_tracked(
    tmp_path, scenery, monkeypatch, lasting
):
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path))
    pictures = [padded(picture, (120, 0, 120, 0)) for picture in (*scenery, *scenery)]
    if not lasting:
        pictures[-2][60:200, 20:70] = scenery[0][:140, :50]
    path, passes, read = film(tmp_path / "a.mp4", pictures), [], footage.read_frames
    monkeypatch.setattr(footage, "read_frames", lambda *a, **k: passes.append(1) or read(*a, **k))
    expected = find_bars(path, 0, len(pictures) / 10)
    assert any(expected) == lasting
    for _ in ("detected", "from the cache"):
        keypoints = observe.observe_video(path, detector=Everywhere(), rotate=0).keypoints
        np.testing.assert_allclose(keypoints.framing.bars, expected, atol=2)
        np.testing.assert_allclose(
            keypoints.pixels[0] - keypoints.framing.bars[:2], figure()[0] / 2 + (90, 40), atol=1e-3
        )
        assert len(passes) == 2 - lasting


def figure(**moves):
    """Standing, 300 pixels from ankles to shoulders. A part moves by so many pixels."""
    levels = {"shoulder": 0, "elbow": 60, "wrist": 120, "hip": 120, "knee": 210, "ankle": 300}
    pixels = np.zeros((len(TIMES), len(KEYPOINT_NAMES), 2))
    for index, name in enumerate(KEYPOINT_NAMES):
        part, side = name.split("_")[-1], 1 if name.startswith("left") else -1
        pixels[:, index] = np.add((20 * side, levels.get(part, 0)), moves.get(part, 0))
        pixels[:, index] += moves.get("whole", 0)
    return pixels + np.random.default_rng(0).normal(0, 3, pixels.shape)


SWING, TRAVEL = np.sin(6 * TIMES)[:, None], TIMES[:, None]
WALK = figure(whole=TRAVEL * [200, 0], ankle=SWING * [50, 0])


@pytest.mark.parametrize("degrees", ROTATIONS)
def test_whoever_walks_or_squats_shows_which_way_is_up(degrees):
    squat = figure(**dict.fromkeys(("shoulder", "wrist", "hip"), (1 + SWING) * [0, 40]))
    for pixels in (WALK, squat):
        assert rotation_to_upright(TIMES, pixels @ quarter_turn(-degrees).T) == (degrees, True)


@pytest.mark.parametrize(
    "moves",
    [
        {},
        {"ankle": SWING * [60, 0], "wrist": SWING * [60, 0]},
        {"shoulder": SWING * [50, 0], "hip": SWING * [30, 0]},
        {"whole": SWING * [80, 40]},
        {"whole": TRAVEL * [0, -300], "ankle": SWING * [40, 0]},
    ],
    ids=["still", "leg raises", "push-ups", "hand-held", "swimming"],
)
def test_whoever_lies_is_not_taken_to_stand(moves):
    assert rotation_to_upright(TIMES, figure(**moves) @ quarter_turn(90).T) == (270, False)


def test_a_handstand_is_no_inverted_video_and_a_moment_on_ones_feet_settles_it():
    assert rotation_to_upright(TIMES, -figure(wrist=[0, -240])) == (180, False)
    assert rotation_to_upright(TIMES, -figure()) == (180, True)
    rolls = np.concatenate([WALK[:18], WALK[18:] @ quarter_turn(90).T])
    assert rotation_to_upright(TIMES, rolls) == (0, True)


def test_a_wrong_rotation_is_refused():
    assert [parse_rotate(each) for each in (None, "AUTO", "0", 270)] == [None, None, 0, 270]
    for wrong in (lambda: parse_rotate("45"), lambda: Options(rotate=45)):
        with pytest.raises(HumorError, match="auto, 0, 90, 180 or 270"):
            wrong()


@needs_detector
def test_a_sideways_film_with_bars_gives_the_plain_ones_take(tmp_path, walker, monkeypatch):
    bars = (128, 0, 128, 0)
    plain = job.reconstruct(film(tmp_path / "plain.mp4", walker), FAST)
    path = film(tmp_path / "a.mp4", [np.rot90(padded(picture, bars)) for picture in walker])
    seen = read_observations(path, FAST)
    assert seen.keypoints.image_size == (640, 288) and "sideways" in " ".join(seen.notes)
    write_detections([seen], tmp_path / "a.csv", path)
    assert read_observations(tmp_path / "a.csv", FAST).keypoints.framing == seen.keypoints.framing
    write_take(job.reconstruct(tmp_path / "a.csv", FAST), tmp_path / "take.npz")
    take = read_take(tmp_path / "take.npz")
    assert (take.source_rotation, plain.source_rotation) == (90, 0)
    assert take.camera.focal_px == pytest.approx(plain.camera.focal_px, rel=0.05)
    shifts = take.camera.project(take.joints[:20]) - plain.camera.project(plain.joints[:20])
    np.testing.assert_allclose(np.median(shifts, (0, 1)), bars[:2], atol=2)

    write_preview(take.select(slice(7)), tmp_path / "preview.mp4")
    shown = next(read_frames(tmp_path / "preview.mp4")).picture.rgb[:, :1066]
    assert np.abs(cv2.resize(shown, (640, 288)) - padded(walker[0], bars).astype(int)).mean() < 8

    sizes = set()
    monkeypatch.setattr(hands, "SMALLEST_HAND", 0)
    monkeypatch.setattr(
        hands.HandTracker, "track", lambda _, picture, arm: (sizes.add(picture.size), 0.0)
    )
    hands.observe_hands(seen, FAST)
    assert sizes == {(640, 288)}
    kept = read_observations(path, replace(FAST, rotate=0, end=0.4))
    assert kept.keypoints.image_size == (288, 640) and "turned" not in " ".join(kept.notes)


@needs_detector
@pytest.mark.parametrize(("clip", "start", "end"), [("fall_back", 2.3, 3.3), ("crawl", 3, 4)])
def test_a_range_in_which_somebody_lies_is_not_turned(shared_data, clip, start, end):
    seen = read_observations(
        shared_data / f"action/{clip}.mp4", replace(FAST, start=start, end=end)
    )
    assert seen.keypoints.rotation == 0 and not any("Rotate" in note for note in seen.notes)


def test_keypoints_that_jump_are_a_cut_only_without_a_video():
    pixels = figure(whole=(TRAVEL >= 1) * [400, 0])
    keypoints = Keypoints(pixels, np.ones(pixels.shape[:2]), (1280, 720))
    assert jumps(Observations(TIMES, keypoints)) == [30]
    assert jumps(Observations(TIMES, replace(keypoints, framing=Framing()))) == []


def test_each_second_without_frames_is_noted_with_its_cause():
    times, pixels, confidence = np.arange(300) / 30, np.zeros((300, 23, 2)), np.zeros((300, 23))
    for first, end in ((45, 120), (240, 246), (294, 300)):
        pixels[first:end], confidence[first:end] = 1, 1
    confidence[45:60] = 0
    keypoints = Keypoints(pixels, confidence, (64, 48), detector="any")
    person = Observations(times, keypoints, cuts=(times[294],))
    notes = missing_notes(swaying_take("humor_backend", times[60:120]), person)
    assert [note.removeprefix("The take has no frames from ") for note in notes] == [
        "0.00 to 1.50 s, 4.00 to 8.00 s, 8.20 to 9.80 s: the person was not found.",
        "1.50 to 2.00 s: the person is only partly in view.",
        "8.00 to 8.20 s: the person is seen too briefly.",
        "9.80 to 10.00 s: the shot is too short.",
    ]
    assert not missing_notes(swaying_take("humor_backend", times), person)
