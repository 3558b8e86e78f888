"""Identity and cuts, on films of coloured boxes, with a fake Detector.

Like the real one, the fake slips to whoever is in front, and misses small figures.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from humor_backend import cli
from humor_backend.body.skeleton import KEYPOINT, KEYPOINT_NAMES
from humor_backend.core.progress import silent
from humor_backend.formats.npz import read_take
from humor_backend.formats.video.decode import Frame, VideoInfo
from humor_backend.formats.video.picture import Picture, Region
from humor_backend.perception import footage
from humor_backend.perception.detector import Landmarks, Proposal
from humor_backend.perception.observe import OTHERS_NOTE, observe_people, observe_video
from humor_backend.render import thumbnails
from humor_backend.worker import jobs
from made_takes import swaying_take

RATE, WIDTH, HEIGHT = 10, 800, 240
RED, BLUE, GREEN, GREY = (200, 30, 30), (30, 30, 200), (30, 160, 30), (120, 120, 120)
_LEVELS = {"shoulder": -0.3, "elbow": -0.15, "wrist": 0, "hip": 0, "knee": 0.2, "ankle": 0.4}
_LEVELS |= {"heel": 0.42, "toe": 0.42}
FIGURE = np.array(
    [
        [0.08 if name.startswith("left") else -0.08, _LEVELS.get(name.split("_")[-1], -0.4)]
        for name in KEYPOINT_NAMES
    ]
)


@dataclass(frozen=True)
class Box:
    colour: tuple
    x: float
    height: float = 160

    @property
    def region(self):
        return Region(self.x, HEIGHT / 2, 1.25 * self.height)

    def paint(self, image):
        left, right = (max(round(self.x + side * self.height / 6), 0) for side in (-1, 1))
        image[round((HEIGHT - self.height) / 2) : round((HEIGHT + self.height) / 2), left:right] = (
            self.colour
        )


class BoxDetector:
    """Knows the boxes in each picture, and counts its inferences."""

    name, model_files, slow_step = "boxes", (), 0.04

    def __init__(self):
        self.boxes, self.inferences = {}, 0

    def unoccluded(self, picture):
        boxes = self.boxes[id(picture.rgb)]
        if picture.stored_from_upright[0, 0] < 0:
            boxes = [replace(box, x=WIDTH - box.x) for box in boxes]
        return [b for n, b in enumerate(boxes) if all(abs(b.x - o.x) > 30 for o in boxes[:n])]

    def detect_people(self, picture, within=None):
        within = within or Region(WIDTH / 2, HEIGHT / 2, WIDTH)
        return [
            Proposal(box.region, 0.9)
            for box in self.unoccluded(picture)
            if abs(box.x - within.x) < within.size / 2 and box.height > within.size / 8
        ]

    def find_landmarks(self, picture, region):
        self.inferences += 1
        near = [box for box in self.unoccluded(picture) if box.region.distance(region) < 0.3]
        box = min(near, key=lambda box: box.region.distance(region), default=Box(GREY, 0))
        pixels = box.region.centre + box.height * FIGURE
        return Landmarks(pixels, np.ones(23), np.zeros((23, 3)), len(near), box.region)


DETECTOR = BoxDetector()


@pytest.fixture
def stage(monkeypatch):
    """Makes the video show `cast(time)`, a list of boxes from front to back."""

    def film(seconds, cast, backdrop=lambda time: 230):
        frames, DETECTOR.boxes, DETECTOR.inferences = [], {}, 0
        for time in np.arange(round(seconds * RATE)) / RATE:
            image = np.full((HEIGHT, WIDTH, 3), backdrop(time), np.uint8)
            for box in reversed(cast(time)):
                box.paint(image)
            frames.append(Frame(float(time), Picture.of(image)))
            DETECTOR.boxes[id(image)] = cast(time)
        info = VideoInfo((WIDTH, HEIGHT), RATE, seconds, 0, False, focal_px=700)
        monkeypatch.setattr(footage, "probe", lambda *_: info)
        monkeypatch.setattr(footage, "read_frames", lambda *_, **__: (frame for frame in frames))

    return film


def everybody():
    return observe_people(Path("staged.mp4"), use_cache=False, detector=DETECTOR)


def main_person():
    return observe_video(Path("staged.mp4"), use_cache=False, detector=DETECTOR)


def assert_tracks(person, position, seen_at_least, pixels=0.01):
    seen = person.keypoints.confidence.any(1)
    hips = person.keypoints.pixels[seen][:, [KEYPOINT["left_hip"], KEYPOINT["right_hip"]], 0]
    np.testing.assert_allclose(hips.mean(1), [position(t) for t in person.times[seen]], atol=pixels)
    assert seen.sum() >= seen_at_least


def test_any_detector_tracks_a_person_and_has_its_own_cache_entry(stage, monkeypatch, tmp_path):
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path))  # which holds no network
    monkeypatch.delenv("HUMOR_MODELS", raising=False)
    (video := tmp_path / "staged.mp4").write_bytes(b"content")
    stage(2, lambda t: [Box(RED, 200 + 100 * t)])
    for name, is_cached in (("boxes", False), ("other", False), ("boxes", True)):
        monkeypatch.setattr(DETECTOR, "name", name)
        DETECTOR.inferences = 0
        person = observe_video(video, detector=DETECTOR)
        assert_tracks(person, lambda t: 200 + 100 * t, 20)
        assert person.keypoints.detector == name and (DETECTOR.inferences == 0) == is_cached


@pytest.mark.parametrize("other_colour", [BLUE, RED])
def test_nobody_swaps_where_they_cross(stage, other_colour):
    behind, in_front = (lambda t: 200 + 100 * t), (lambda t: 600 - 100 * t)
    stage(4, lambda t: [Box(other_colour, in_front(t), 140), Box(RED, behind(t), 190)])
    first, second = everybody()
    assert_tracks(first, behind, 36)
    assert_tracks(second, in_front, 39)
    assert_tracks(main_person(), behind, 36, pixels=21 if other_colour == RED else 0.01)


def test_a_stranger_who_covers_the_person_does_not_become_them(stage):
    stage(6, lambda t: [Box(BLUE, 400 + 150 * (t - 3))] * int(2.5 < t < 4.5) + [Box(RED, 400)])
    assert_tracks(main_person(), lambda t: 400, 54)


def test_two_who_swap_positions_while_hidden_for_two_seconds_stay_themselves(stage):
    def cast(t):
        return (
            []
            if 1 <= t < 3
            else [Box(RED, 300 + 200 * (t > 2), 200), Box(BLUE, 500 - 200 * (t > 2))]
        )

    stage(5, cast)
    first, second = everybody()
    for person in (first, main_person()):
        assert_tracks(person, lambda t: 300 + 200 * (t > 2), 30)
    assert_tracks(second, lambda t: 500 - 200 * (t > 2), 30)


def test_visitors_differ_unless_they_look_the_same(stage):
    entrances = {0: RED, 4: BLUE, 8: RED, 12: GREEN}
    stage(14, lambda t: [Box(colour, 400) for at, colour in entrances.items() if at <= t < at + 1])
    found = everybody()
    seconds = [set(p.times[p.keypoints.confidence.any(1)].astype(int)) for p in found]
    assert seconds[0] == {0, 8} and sorted(map(list, seconds[1:])) == [[4], [12]]
    alone = main_person()
    np.testing.assert_array_equal(alone.keypoints.confidence, found[0].keypoints.confidence)
    assert OTHERS_NOTE in alone.notes and alone.keypoints.focal_px == 700


def test_a_change_of_light_makes_no_second_person(stage):
    stage(3, lambda t: [Box((20, 20, 20) if t < 1.5 else (220, 220, 220), 200 + 50 * t)])
    (person,) = everybody()
    assert_tracks(person, lambda t: 200 + 50 * t, 30)


def test_a_distant_figure_is_found_and_costs_the_default_job_nothing(stage):
    stage(3, lambda t: [Box(RED, 200)])
    main_person()
    alone = DETECTOR.inferences
    stage(3, lambda t: [Box(RED, 200), Box(GREEN, 450), Box(BLUE, 700, 40)])
    main_person()
    assert DETECTOR.inferences <= alone + 3  # one search a second
    assert_tracks(everybody()[2], lambda t: 700, 30)


def test_a_latecomer_who_is_more_prominent_is_the_default(stage):
    stage(6, lambda t: [Box(BLUE, 150, 110)] + [Box(RED, 400 + 20 * t, 230)] * int(t >= 1.5))
    for person in (main_person(), everybody()[0]):
        assert_tracks(person, lambda t: 400 + 20 * t, 45)


def test_cuts_are_found_and_the_person_is_kept_across_them(stage):
    def position(t):
        return 200 + 60 * t + 300 * (t >= 1) - 150 * (t >= 2)

    stage(
        3, lambda t: [Box(RED, position(t))], lambda t: (230, 230, 230) if t < 2 else (40, 90, 20)
    )
    for person in (main_person(), *everybody()):
        assert person.cuts == (1, 2)
        assert_tracks(person, position, 30)


@pytest.mark.parametrize(
    "backdrop",
    [
        lambda t: 60 if t == 1 else 200,  # a flash
        lambda t: 200 if t < 1 else 140,  # the exposure steps
        lambda t: 128 + 100 * np.sin((np.arange(WIDTH)[:, None] + 300 * t) / 40),  # a fast pan
    ],
)
def test_other_changes_are_no_cuts(stage, backdrop):
    stage(2, lambda t: [Box(RED, 200 + 200 * t)], backdrop)
    assert main_person().cuts == ()


def test_a_lost_frame_is_no_cut(stage):
    stage(2, lambda t: [Box(RED, 200 + 20 * (t + (t >= 1) / RATE))])
    assert main_person().cuts == ()


def test_a_caption_is_no_cut_even_if_the_detector_fails_there(stage):
    def backdrop(t):
        rows = np.arange(HEIGHT)[:, None, None]
        return np.where((rows > 215) & (t >= 1), 0, 230)

    stage(2, lambda t: [Box(RED, 200)], backdrop)
    for picture in list(DETECTOR.boxes)[RATE:]:
        DETECTOR.boxes[picture] = [Box(RED, 225)]
    assert main_person().cuts == ()


def test_each_person_gets_a_portrait_and_their_times(stage, monkeypatch, tmp_path):
    stage(3, lambda t: [Box(RED, 200)] + [Box(BLUE, 600)] * int(t >= 2))
    found = everybody()
    monkeypatch.setattr("humor_backend.perception.sources.read_people", lambda *_: found)
    stick_figure = thumbnails.portrait(found[0])
    assert 0.01 < (stick_figure > 200).mean() < 0.2
    frames = list(footage.read_frames())
    monkeypatch.setattr(
        thumbnails, "read_frames", lambda _, start, **__: (f for f in frames if f.time >= start)
    )
    jobs.find_people(silent, "staged.mp4", str(tmp_path / "people.npz"))
    with np.load(tmp_path / "people.npz") as answer:
        assert answer["portraits"][:, 64, 64].tolist() == [list(RED), list(BLUE)]
        np.testing.assert_allclose(answer["spans"], [[0, 2.9], [2, 2.9]])


def test_person_all_writes_a_numbered_take_for_each(monkeypatch, tmp_path):
    takes = [replace(swaying_take("humor_backend"), method=name) for name in "ab"]
    monkeypatch.setattr("humor_backend.reconstruct.job.reconstruct_all", lambda *_: takes)
    monkeypatch.chdir(tmp_path)
    Path("clip.mp4").touch()
    line = ["reconstruct", "clip.mp4", "--person", "all", "-o"]
    assert cli.main([*line, "v1.2.npz"]) == 0
    assert [read_take(path).method for path in sorted(tmp_path.glob("*.npz"))] == ["a", "b"]
    assert Path("v1.2_2.npz").exists()
    Path("blocked_2.npz").mkdir()
    assert cli.main([*line, "blocked.npz"]) == 2
    assert not Path("blocked_1.npz").exists()
    jobs.reconstruct(silent, "clip.mp4", "take.npz", person="all")
    assert [read_take(Path(name)).method for name in ("take.npz", "take_002.npz")] == ["a", "b"]
