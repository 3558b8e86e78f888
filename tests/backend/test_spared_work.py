"""Frames that are not detected, or not decoded again, give what they would have given."""

import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest
from carried_cameras import following, pictures
from humor_backend.core import threads
from humor_backend.core.options import Options
from humor_backend.formats.video import decode
from humor_backend.formats.video.decode import Frame
from humor_backend.formats.video.encode import write_video
from humor_backend.formats.video.picture import Picture, Region
from humor_backend.formats.video.thinning import Thinning, UnusedPackets
from humor_backend.perception import hypotheses
from humor_backend.perception.camera.motion import find_camera_motion
from humor_backend.perception.detector import Landmarks, Proposal
from humor_backend.perception.observe import observe_video
from humor_backend.perception.tracking import track_people
from humor_backend.perception.unstable import UnstablePictures, unstable_frames
from humor_backend.reconstruct import fit, refinement
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.solver import gauss_newton
from walk_seen import filmed_walk, true_walk

SIDE, FRAMES = 400, 60
FIGURE = np.random.default_rng(0).uniform(100, 300, (23, 2))


class Waving:
    """Reads the frame's number off its corner, and moves one keypoint by `offsets`."""

    slow_step = 0.04

    def __init__(self, offsets, missing=()):
        self.offsets, self.missing, self.detected = offsets, missing, set()

    def detect_people(self, picture, within=None):
        return [Proposal(Region(200, 200, 300), 0.9)]

    def find_landmarks(self, picture, region):
        self.detected.add(frame := int(picture.rgb[0, 0, 0]))
        pixels = FIGURE.copy()
        pixels[9, 0] += self.offsets[frame]
        presence = float(frame not in self.missing)
        return Landmarks(pixels, np.ones(23), np.zeros((23, 3)), presence, Region(200, 200, 300))


def film(rate=30):
    for number in range(FRAMES):
        image = np.full((SIDE, SIDE, 3), 120, np.uint8)
        image[0, 0] = number
        yield Frame(number / rate, Picture.of(image))


def tracked(detector, rate=30, **options):
    (track,) = track_people(film(rate), lambda: None, detector, **options)
    return track.detections


def give_cores(monkeypatch, count):
    for name in ("granted_cores", "free_cores"):
        monkeypatch.setattr(threads, name, lambda: count)


def offsets_of(detections):
    return [detections[at].landmarks.pixels[9, 0] - FIGURE[9, 0] for at in range(FRAMES)]


@pytest.mark.parametrize(("rate", "most"), [(30, 35), (24, 35), (15, FRAMES)])
def test_slow_motion_is_detected_on_every_second_frame_unless_frames_are_rare(rate, most):
    detector = Waving(1.5 * np.arange(FRAMES))
    assert offsets_of(tracked(detector, rate)) == pytest.approx(detector.offsets)
    assert most - 5 <= len(detector.detected) <= most


@pytest.mark.parametrize(("slow_step", "skips"), [(0.04, False), (0.08, True)])
def test_the_detector_says_what_is_slow(slow_step, skips):
    detector = Waving(9.0 * np.arange(FRAMES))  # 6% of the crop in two frames
    detector.slow_step = slow_step
    assert offsets_of(tracked(detector)) == pytest.approx(detector.offsets)
    assert (len(detector.detected) < FRAMES) == skips


@pytest.mark.parametrize("start", range(20, 24))
@pytest.mark.parametrize("hertz", [2, 5, 7.5])
def test_a_sudden_wave_loses_nothing(start, hertz):
    phase = 2 * np.pi * hertz * np.maximum(np.arange(FRAMES) - start, 0) / 30
    detector = Waving(30 * (1 - np.cos(phase)))
    assert offsets_of(tracked(detector)) == pytest.approx(detector.offsets, abs=3)


def test_the_same_frames_are_skipped_on_any_number_of_threads(monkeypatch):
    offsets, runs = np.random.default_rng(1).normal(0, 4, FRAMES).cumsum(), []
    for cores in (1, 4):
        give_cores(monkeypatch, cores)
        runs.append((offsets_of(tracked(detector := Waving(offsets))), detector.detected))
    assert runs[0] == runs[1] and len(runs[0][1]) < FRAMES


def test_the_pictures_of_unstable_frames_are_kept_and_few_others():
    offsets, unstable = 60.0 * np.isin(np.arange(FRAMES), [12, 13]), UnstablePictures()
    detections = tracked(Waving(offsets, missing=range(40, 45)), listener=unstable.add)
    wanted = np.flatnonzero(unstable_frames(detections, np.arange(FRAMES) / 30, []))
    assert {12, 42} < set(wanted) <= set(unstable.kept) and len(unstable.kept) <= len(wanted) + 4


@pytest.mark.parametrize("seed", range(8))
def test_unstable_pictures_come_once_and_in_order_whichever_are_kept(seed):
    rng, times = np.random.default_rng(seed), np.arange(400) / 30
    unstable, is_kept = rng.random((2, 400)) < [[0.1], [seed / 7]]

    def frames(start, end):
        assert seed < 7
        return [Frame(time, at) for at, time in enumerate(times) if start <= time <= end]

    kept = {at: at for at in np.flatnonzero(is_kept).tolist()}
    found = hypotheses._unstable_pictures(unstable, times, frames, kept, lambda _: None)
    assert list(found) == [(at, at) for at in np.flatnonzero(unstable)]


@pytest.mark.parametrize("shape", [(1080, 1920), (1281, 721), (300, 200)])
def test_a_small_grey_picture_keeps_its_coordinates(shape):
    image = np.zeros((*shape, 3), np.uint8)
    image[100:160, 50:130] = 255
    small = Picture.of(image).small_grey(480)
    rows, columns = np.indices(shape) + 0.5
    upright = small.upright()
    centre = [np.average(axis, weights=upright) for axis in (columns, rows)]
    assert max(small.rgb.shape) == min(480, max(shape))
    assert centre == pytest.approx([90, 130], abs=0.3)


def test_a_hand_held_video_is_decoded_once_and_gives_the_same_camera(monkeypatch, tmp_path):
    write_video(pictures(following(true_walk(0.7), 90), body=False), 30, path := tmp_path / "a.mp4")
    detector = Waving(np.zeros(256))
    detector.name, detector.model_files = "waving", ()
    seen = observe_video(path, use_cache=False, detector=detector, rotate=0)
    with monkeypatch.context() as patched:
        patched.setattr(decode, "open_video", None)
        kept = find_camera_motion(path, [seen], Options(use_cache=False))
    again = find_camera_motion(path, [seen], Options(use_cache=False))
    assert np.ptp(kept.turns, axis=0).any() and np.array_equal(kept.turns, again.turns)


def test_the_fit_is_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(gauss_newton, "COLUMNS_AT_ONCE", 400)
    takes = []
    for cores in (1, 3):
        give_cores(monkeypatch, cores)
        takes.append(fit_observations(filmed_walk(0.5), Options()))
    assert np.array_equal(takes[0].joints, takes[1].joints)


def noisy(count, seed=0):
    """A texture that drifts, so that the encoder uses B-frames."""
    texture = cv2.blur(np.random.default_rng(seed).integers(0, 255, (96, 400, 3), np.uint8), (5, 5))
    return [np.ascontiguousarray(texture[:, at : at + 128]) for at in range(count)]


def write_at_times(path, pictures, times, rate):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate, {"bf": "3", "b_strategy": "0", "g": "50"})
        stream.height, stream.width = pictures[0].shape[:2]
        stream.codec_context.time_base = tick = Fraction(1, 6000)
        for time, picture in zip(times, pictures, strict=True):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24")
            frame.pts, frame.time_base = round(time / tick), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
@pytest.mark.parametrize(
    ("rate", "unevenness", "start"),
    [(60, 0, 0), (60, 0, 1.27), (50, 0.4, 0.3), (120, 0, 0), (120, 0.4, 1.1), (30, 0, 1.5)],
)
def test_unused_frames_are_not_decoded_and_change_nothing(
    monkeypatch, tmp_path, name, rate, unevenness, start
):
    times = (np.arange(200) + unevenness * np.random.default_rng(rate).uniform(0, 1, 200)) / rate
    write_at_times(path := tmp_path / name, noisy(200), times, rate)

    def read():
        decoded = []
        frames = list(decode.read_frames(path, start, tick=lambda: decoded.append(1)))
        return [f.time for f in frames], [f.picture.rgb for f in frames], len(decoded)

    times, images, decoded = read()
    monkeypatch.setattr(UnusedPackets, "thin", lambda *_: None)
    all_times, all_images, all_decoded = read()
    assert times == all_times and np.array_equal(images, all_images)
    assert decoded < all_decoded or (rate, unevenness) == (60, 0)  # whose B-frames may all be used


@pytest.mark.parametrize(
    ("stamps", "hidden", "expected"),
    [
        ([0, 1, 2, 3, 4], [], []),  # these may be the times of decoding
        ([0, 4, 2, 1, 3], [], [1, 3]),
        ([0, 4, 2, 1, 3], [0], [2]),
        ([0, 4, 2, 2, 3], [], [3]),
    ],
)
def test_which_packets_are_unused(stamps, hidden, expected):
    unused = UnusedPackets(1 / 60)
    unused.thin(Thinning(0, 0.03), 0)
    packets = [SimpleNamespace(pts=stamp, is_discard=stamp in hidden) for stamp in stamps]
    assert [packet.pts for packet, is_unused in unused.marked(packets) if is_unused] == expected


def test_somebody_who_shows_for_a_moment_is_not_searched_for():
    class Flickers(Waving):
        """For two frames the person is somewhere else."""

        searches = 0

        def shift(self, picture):
            return 400 * (picture.rgb[0, 0, 0] in (10, 11))

        def detect_people(self, picture, within=None):
            self.searches += 1
            return [Proposal(Region(200 + self.shift(picture), 200, 300), 0.9)]

        def find_landmarks(self, picture, region):
            found, shift = super().find_landmarks(picture, region), self.shift(picture)
            return replace(found, pixels=found.pixels + shift, region=Region(200 + shift, 200, 300))

    tracks = track_people(film(), lambda: None, detector := Flickers(np.zeros(FRAMES)))
    assert [len(track.detections) for track in tracks] == [FRAMES - 2, 2]
    assert detector.searches < 8


def test_the_fit_to_keypoints_ends_once_it_has_converged(monkeypatch):
    steps, step = [], refinement.gauss_newton_step
    monkeypatch.setattr(refinement, "gauss_newton_step", lambda *a: steps.append(1) or step(*a))
    early = fit_observations(filmed_walk(1.0), Options())
    assert 3 <= len(steps) < fit.STEPS
    monkeypatch.setattr(fit, "KEYPOINT_TOLERANCE", 0.0)
    late = fit_observations(filmed_walk(1.0), Options())
    first, second = (take.joints - take.root[:, None] for take in (early, late))
    assert np.linalg.norm(first - second, axis=-1).mean() < 0.005


def test_the_job_loads_neither_torch_s_compiler_nor_scipy_s_statistics():
    code = "import sys, humor_backend.reconstruct.job; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "torch" in loaded.split() and not {"torch._dynamo", "scipy.stats"} & set(loaded.split())
