"""Decoding, tracking, the cache and the preview, on films that we make here."""

import shutil
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter
from humor_backend.body.skeleton import KEYPOINT
from humor_backend.core.errors import Cancelled, HumorError
from humor_backend.core.options import Options
from humor_backend.environment.detector_files import holds_detector, read_detector_model
from humor_backend.environment.folders import models_folder
from humor_backend.formats.arrays import read_npz
from humor_backend.formats.video import decode
from humor_backend.formats.video.decode import probe, read_frames
from humor_backend.formats.video.encode import write_video
from humor_backend.formats.video.picture import Picture, Region
from humor_backend.models.detector_errors import DetectorErrors
from humor_backend.observations import Keypoints, Observations
from humor_backend.perception import blazepose
from humor_backend.perception.absences import RETURNS_NOTE, without_entrances
from humor_backend.perception.detectors import DEFAULT_DETECTOR, DETECTORS
from humor_backend.perception.observe import OTHERS_NOTE, observe_video
from humor_backend.perception.sources import read_observations
from humor_backend.render.preview import HEIGHT, STUDIO_WIDTH, write_preview
from hypothesis import given
from hypothesis import strategies as st
from made_takes import swaying_take
from made_videos import film, greys

SAMPLE = Path(__file__).parents[2] / "samples/walk.mp4"
HIPS = [KEYPOINT["left_hip"], KEYPOINT["right_hip"]]


def numbers(frames):
    return [round(frame.picture.rgb.mean() / 4) for frame in frames]


def refusal(path, **options):
    with pytest.raises(HumorError) as caught:
        read_observations(path, Options(**options))
    assert str(caught.value).startswith(f"{path}: ") and "\n" not in str(caught.value)
    return str(caught.value)


@pytest.fixture
def detector(tmp_path, monkeypatch):
    """An empty cache, and the names of the networks as they are run."""
    if not holds_detector(models_folder()):
        pytest.skip("the detector's files are not set up")
    monkeypatch.setenv("HUMOR_MODELS", str(models_folder()))
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    runs, infer = [], blazepose.infer
    monkeypatch.setattr(blazepose, "infer", lambda *a: runs.append(a[0]) or infer(*a))
    return runs


@pytest.fixture(scope="module")
def walker():
    """Every third picture of the sample's first two seconds."""
    with closing(read_frames(SAMPLE)) as frames:
        return [frame.picture.upright() for frame in islice(frames, 0, 60, 3)]


def test_times_are_the_streams_own_from_its_first_frame(tmp_path):
    times = np.array([0, 0.04, 0.1, 0.3, 0.34, 0.5])
    write_video(zip(times + 2, greys(6), strict=True), 25, tmp_path / "uneven.mp4")
    frames = list(read_frames(tmp_path / "uneven.mp4"))
    np.testing.assert_allclose([frame.time for frame in frames], times, atol=1e-3)
    assert numbers(frames) == list(range(6))


@pytest.mark.parametrize(("rate", "stride"), [(10, 1), (30, 1), (50, 2), (60, 2), (120, 4)])
def test_fast_video_is_thinned_evenly(tmp_path, rate, stride):
    frames = read_frames(film(tmp_path / "a.mkv", greys(24), rate))
    assert numbers(frames) == list(range(0, 24, stride))


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi", "a.flv"])
def test_a_range_gives_just_its_frames(tmp_path, name):
    path = film(tmp_path / name, greys(60), 10)
    frames = list(read_frames(path, 3.2, 3.6))
    assert numbers(frames) == [32, 33, 34, 35, 36]
    assert frames[0].time == pytest.approx(3.2, abs=1e-3)
    assert numbers(read_frames(path, 5.7, 99)) == [57, 58, 59]
    assert "has no frames from 7 s" in refusal(path, start=7)


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_frames_are_rotated_as_a_player_shows_them(tmp_path, quarters, flip):
    stored = np.zeros((48, 64, 3), np.uint8)
    stored[:16, :24] = 255
    path = film(tmp_path / "a.mp4", [stored] * 2, rotation=90 * quarters, flip=flip)
    shown = np.rot90(stored, quarters)[:, :: -1 if flip else 1]
    assert probe(path).size == shown.shape[1::-1]
    for frame in read_frames(path):
        assert np.abs(frame.picture.upright().astype(int) - shown).mean() < 2


@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(90, 400), st.floats(-4, 4))
def test_a_spot_in_a_crop_maps_back_to_its_position(right, down, size, angle):
    rows, columns = np.mgrid[:200, :200] + 0.5
    spot = 255 * np.exp(-((columns - 90) ** 2 + (rows - 110) ** 2) / 50)
    region = Region(90 + right, 110 + down, size, angle)
    crop = Picture.of(spot.round().astype(np.uint8)).crop(region, 64)
    centre = (np.mgrid[:64, :64][::-1] + 0.5).reshape(2, -1) @ crop.ravel() / crop.sum()
    np.testing.assert_allclose(region.to_image(centre / 64), [90, 110], atol=0.2)


@pytest.mark.parametrize("size", [330, 700, 1500])
def test_a_crop_of_a_large_person_is_in_place_and_does_not_alias(size):
    rows, columns = np.mgrid[:1601, :1603] + 0.5
    spot = 200 * np.exp(-((columns - 790) ** 2 + (rows - 810) ** 2) / (size / 10) ** 2)
    region = Region(800, 800, size, 0.3)
    crop = Picture.of(spot.round().astype(np.uint8)).crop(region, 64)
    centre = (np.mgrid[:64, :64][::-1] + 0.5).reshape(2, -1) @ crop.ravel() / crop.sum()
    np.testing.assert_allclose(region.to_image(centre / 64), [790, 810], atol=0.2)
    stripes = (255 * (columns % 2 > 1)).astype(np.uint8)
    assert np.ptp(Picture.of(stripes).crop(region, 64)) <= 2


def test_files_that_are_no_video(tmp_path):
    assert "does not exist" in refusal(tmp_path / "missing.mp4")
    contents = {"is empty": b"", "is not a video": np.random.default_rng(0).bytes(5000)}
    contents["not a video, nor text"] = b"ffconcat version 1.0\nfile other.mp4\n"
    contents["not a video."] = cv2.imencode(".jpg", greys(2)[1])[1].tobytes()
    for cause, content in contents.items():
        (tmp_path / "a.mp4").write_bytes(content)
        assert cause in refusal(tmp_path / "a.mp4")
    assert "still picture" in refusal(film(tmp_path / "still.mp4", greys(1)))


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp4", {}), ("a.mp4", {"movflags": "faststart"}), ("a.mkv", {}), ("a.avi", {})],
)
def test_a_truncated_video_is_refused_before_any_detection(tmp_path, detector, name, options):
    noise = np.random.default_rng(0).integers(0, 255, (40, 48, 64, 3), np.uint8)
    path = film(tmp_path / name, list(noise), 10, **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert "truncated" in refusal(path)
    assert not detector


def test_a_recording_that_states_no_length_is_read(tmp_path):
    path = film(tmp_path / "a.mkv", greys(20), 10, live="1")
    assert probe(path).duration == pytest.approx(2)
    assert numbers(read_frames(path)) == list(range(20))


def test_the_limits(tmp_path, monkeypatch):
    assert "limit of 8K" in refusal(film(tmp_path / "a.mp4", [np.zeros((2, 8200, 3), "u1")] * 2))
    monkeypatch.setattr(decode, "MAX_SECONDS", 1)
    path = film(tmp_path / "b.mp4", greys(20), 10)
    assert "Choose a shorter range" in refusal(path)
    assert numbers(read_frames(path, 0.5, 0.6)) == [5, 6]


def test_the_trimmed_network_gives_what_the_whole_one_does(detector, walker):
    image = Picture.of(walker[0]).crop(Region(120, 250, 400), 256) / np.float32(255)
    whole = Interpreter(model_content=read_detector_model(blazepose.FULL_LANDMARKER))
    whole.allocate_tensors()
    whole.set_tensor(whole.get_input_details()[0]["index"], image[None])
    whole.invoke()
    results = blazepose.infer(blazepose.FULL_LANDMARKER, image, blazepose.LANDMARKER_OUTPUTS)
    for index, result in zip(blazepose.LANDMARKER_OUTPUTS, results, strict=True):
        expected = whole.get_tensor(whole.get_output_details()[index]["index"])[0]
        np.testing.assert_allclose(result, expected, atol=1e-4)


def test_each_detector_has_an_error_model():
    assert DETECTORS[DEFAULT_DETECTOR.name] is DEFAULT_DETECTOR
    assert all(isinstance(each.error_model("cpu"), DetectorErrors) for each in DETECTORS.values())


def test_a_video_with_nobody_in_it(tmp_path, detector):
    assert "no person was found" in refusal(film(tmp_path / "a.mp4", greys(5)))
    assert not list(tmp_path.glob("cache/*/*"))


def test_the_walker_is_tracked_alike_in_a_rotated_film(tmp_path, detector, walker):
    upright = observe_video(film(tmp_path / "a.mp4", walker[:8], 10))
    sideways = [np.ascontiguousarray(np.rot90(picture, -1)) for picture in walker[:8]]
    rotated = observe_video(film(tmp_path / "b.mp4", sideways, 10, rotation=90))
    assert upright.keypoints.image_size == rotated.keypoints.image_size == probe(SAMPLE).size
    pixels = upright.keypoints.pixels
    column = [KEYPOINT[name] for name in ("nose", "left_hip", "left_knee", "left_heel")]
    assert (np.diff(pixels[:, column, 1]) > 0).all() and not upright.notes
    gaps = np.linalg.norm(rotated.keypoints.pixels - pixels, axis=-1)
    assert np.median(gaps) < 0.02 * np.ptp(pixels[0, :, 1])


def test_the_larger_person_is_kept_through_an_absence(tmp_path, detector, walker):
    other = cv2.resize(walker[-1][:, 270:520, ::-1], (160, 368), interpolation=cv2.INTER_AREA)
    other, pictures = np.pad(other, ((100, 108), (0, 0), (0, 0)), "edge"), []
    for number, picture in enumerate(walker[:14]):
        main = picture[:, -1:].repeat(400, 1) if 6 <= number < 9 else picture[:, :400]
        pictures.append(np.hstack([main, other]))
    found = observe_video(film(tmp_path / "a.mp4", pictures, 5))
    seen = found.keypoints.confidence.any(1)
    assert seen.tolist() == [True] * 6 + [False] * 3 + [True] * 5
    assert (found.keypoints.pixels[seen][:, HIPS, 0] < 400).all()
    assert found.notes == (OTHERS_NOTE,)


def test_weak_frames_are_dropped_only_beside_an_absence():
    segment = [0.4, 0.3, 0.8, 0.8, 0.4, 0.8, 0.8, 0.8, 0.4]
    confidence = np.repeat([[*segment, *[0] * 15, *segment]], 23, 0).T
    keypoints = Keypoints(np.ones((33, 23, 2)), confidence, (64, 48))
    found = without_entrances(Observations(np.arange(33) / 10, keypoints))
    assert found.keypoints.confidence[:, 0].tolist() == [*segment[:-1], *[0] * 18, *segment[2:]]
    assert found.notes == (RETURNS_NOTE,)


def test_the_cache_goes_by_content_and_survives_damage(tmp_path, detector, walker):
    path = film(tmp_path / "a.mp4", walker[:3], 10)
    first = observe_video(path)
    runs, (entry,) = len(detector), tmp_path.glob("cache/*/*")
    copy = Path(shutil.copy(path, tmp_path / "moved.mp4"))
    second = observe_video(copy)
    assert len(detector) == runs > 0 and second.source == str(copy)
    entry.write_bytes(entry.read_bytes()[:900])
    third = observe_video(path)
    assert len(detector) == 2 * runs and read_npz(entry)
    for again in (second, third):
        np.testing.assert_array_equal(again.times, first.times)
        for part in ("pixels", "confidence", "hint"):
            np.testing.assert_array_equal(*(getattr(o.keypoints, part) for o in (first, again)))
    observe_video(path, use_cache=False)
    assert len(detector) == 3 * runs
    np.testing.assert_allclose(observe_video(path, start=0.1).times, [0.1, 0.2])


def test_a_cancelled_run_stores_nothing(tmp_path, detector):
    def cancel(stage, fraction):
        if fraction > 0.02:
            raise Cancelled

    with pytest.raises(Cancelled):
        observe_video(SAMPLE, progress=cancel)
    assert detector and not list(tmp_path.glob("cache/*/*"))


def test_the_preview_draws_the_body_over_its_footage(tmp_path):
    green = np.full((180, 320, 3), (0, 200, 0), np.uint8)
    take = swaying_take(
        "humor_backend", np.arange(3, 7) / 30, film(tmp_path / "a.mp4", [green] * 9)
    )
    write_preview(take, tmp_path / "preview.mp4")
    frames = list(read_frames(tmp_path / "preview.mp4"))
    np.testing.assert_allclose([frame.time for frame in frames], np.arange(4) / 30, atol=1e-3)
    picture = frames[0].picture.rgb
    column, row = (take.camera.project(take.root[:1])[0] * HEIGHT / 180).astype(int)
    assert picture[row, column, 0] > 60
    np.testing.assert_allclose(picture[5, 5], (0, 200, 0), atol=8)


def test_the_preview_does_without_footage(tmp_path):
    take = swaying_take("humor_backend", source=tmp_path / "gone.mp4")
    for shown in (take, replace(take, camera=None, source="")):
        write_preview(shown.select(slice(15, 17)), tmp_path / "preview.mp4")
        picture = next(read_frames(tmp_path / "preview.mp4")).picture.upright()
        assert picture.shape == (HEIGHT, 2 * STUDIO_WIDTH, 3)
        assert all((half > 150).any(-1).mean() > 0.01 for half in np.hsplit(picture, 2))
