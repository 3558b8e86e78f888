"""Tracking through a somersault, with a fake detector that needs a nearly upright crop."""

import math
from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.shape import Shape, rest_joints
from humor_backend.formats.video.decode import Frame
from humor_backend.formats.video.picture import Picture, Region
from humor_backend.perception import hypotheses
from humor_backend.perception.appearance import appearance_of
from humor_backend.perception.detector import Landmarks
from humor_backend.perception.hypotheses import resolve_hypotheses
from humor_backend.perception.identity import Identity, is_somebody_else
from humor_backend.perception.mirroring import mirrored_landmarks, with_sides_swapped
from humor_backend.perception.people import Detection
from humor_backend.perception.tracks import Track

SIDE, FRAMES = 400, 40
TIMES = [frame / 30 for frame in range(FRAMES)]
REST = rest_joints(Shape())
FIGURE = 100 * (REST[KEYPOINT_JOINTS] + keypoint_offsets(REST) - REST[0])[:, [0, 2]] * [1, -1]
PICTURES = [Picture.of(np.full((SIDE, SIDE, 3), 100 + at, np.uint8)) for at in range(FRAMES)]
SOMERSAULT = np.interp(range(FRAMES), [10, 28], [0, math.tau])


def landmarks(angle, figure=FIGURE):
    region = Region(SIDE / 2, SIDE / 2, 250, math.remainder(angle, math.tau))
    pixels = region.centre + figure @ region.rotation.T
    return Landmarks(pixels, np.ones(23), np.zeros((23, 3)), 1.0, region)


class NeedsAnUprightCrop:
    def __init__(self, angles):
        self.angles, self.inferences = angles, 0

    def find_landmarks(self, picture, region):
        self.inferences += 1
        frame, is_mirrored = int(picture.rgb[0, 0, 0]) - 100, picture.stored_from_upright[0, 0] < 0
        found = landmarks(self.angles[frame])
        found = mirrored_landmarks(found, SIDE) if is_mirrored else found
        if abs(math.remainder(found.region.angle - region.angle, math.tau)) < 0.6:
            return found
        rng = np.random.default_rng([frame, round(100 * region.angle) % 999])
        return landmarks(region.angle + rng.choice([-0.6, 0.6]), FIGURE * rng.uniform(0.3, 1, 2))


def resolved(detector, tracked, cuts=(), others=()):
    def frames(start, end):
        return [Frame(t, p) for t, p in zip(TIMES, PICTURES, strict=True) if start <= t <= end]

    people = [
        Identity({at: Detection(f, appearance_of(PICTURES[at], f)) for at, f in one.items()}, {})
        for one in (tracked, *others)
    ]
    person = resolve_hypotheses(detector, people, TIMES, cuts, frames, lambda _: None)[0]
    return {at: detection.landmarks for at, detection in person.detections.items()}


def largest_error(found, angles):
    return max(np.abs(found[at].pixels - landmarks(a).pixels).max() for at, a in enumerate(angles))


def test_a_calm_clip_costs_no_inference():
    angles = 0.2 * np.sin(np.array(TIMES) * 4)
    detector, tracked = NeedsAnUprightCrop(angles), dict(enumerate(map(landmarks, angles)))
    assert resolved(detector, tracked) == tracked
    assert detector.inferences == 0


@pytest.mark.parametrize("fault", ["lost", "stays upright"])
def test_a_somersault_that_the_tracker_missed_is_found(fault):
    tracked = dict(enumerate(map(landmarks, SOMERSAULT)))
    for at in range(14, 25):
        tracked[at] = replace(landmarks(0.4 * (-1) ** at, 0.6 * FIGURE), crop_error=0.2)
        if fault == "lost":
            del tracked[at]
    found = resolved(NeedsAnUprightCrop(SOMERSAULT), tracked)
    assert largest_error(found, SOMERSAULT) < 3
    assert fault == "lost" or found[19].disagreement.max() > 0
    assert found[2].disagreement is None


@pytest.mark.parametrize("angle", [math.pi, 1.8, -1.8])
def test_a_crop_that_a_rotation_finds_serves_the_frames_beside_it(monkeypatch, angle):
    angles = [angle * (14 <= at < 26) for at in range(FRAMES)]
    wrong = replace(landmarks(0, 0.6 * FIGURE), crop_error=0.2)
    tracked = {at: wrong if true else landmarks(0) for at, true in enumerate(angles)}
    detector = NeedsAnUprightCrop(angles)
    found = resolved(detector, tracked)
    for at in range(15, 25):  # a frame at each end may be dropped, as no body turns so suddenly
        assert found[at].region.difference(landmarks(angle).region) < 1e-6
    inferences = {}
    for stride in (1, 3):
        monkeypatch.setattr(hypotheses, "ROTATION_STRIDE", stride)
        resolved(other := NeedsAnUprightCrop(angles), tracked)
        inferences[stride] = other.inferences
    assert detector.inferences < inferences[1] and inferences[3] < 0.7 * inferences[1]


@pytest.mark.parametrize("swap", [(True, False), (False, True), (True, True)])
def test_sides_that_swap_for_a_moment_are_put_back(swap):
    apart = FIGURE * [3, 1]

    class Swaps:
        def find_landmarks(self, picture, region):
            found = landmarks(0, apart)
            found = with_sides_swapped(found, *swap) if picture.rgb[0, 0, 0] == 120 else found
            is_mirrored = picture.stored_from_upright[0, 0] < 0
            return mirrored_landmarks(found, SIDE) if is_mirrored else found

    tracked = {at: Swaps().find_landmarks(PICTURES[at], None) for at in range(FRAMES)}
    assert resolved(Swaps(), tracked)[20].pixels == pytest.approx(tracked[0].pixels)


@pytest.mark.parametrize("reason", ["cut", "long absence", "somebody else"])
def test_a_gap_is_not_filled_without_reason(reason):
    gap = range(5, 35) if reason == "long absence" else range(15, 20)
    everywhere = {at: landmarks(0) for at in range(FRAMES)}
    tracked = {at: found for at, found in everywhere.items() if at not in gap}
    cuts, others = [17] * (reason == "cut"), [everywhere] * (reason == "somebody else")
    assert not resolved(NeedsAnUprightCrop([0] * FRAMES), tracked, cuts, others).keys() & {*gap}


@pytest.mark.parametrize("seed", range(5))
def test_mirroring_twice_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    parts = (rng.normal(size=shape) for shape in ((23, 2), (23,), (23, 3)))
    found = Landmarks(*parts, 1.0, Region(30, 40, 50, 1.0), rng.normal(size=(2, 3, 6)))
    again = mirrored_landmarks(mirrored_landmarks(found, 640), 640)
    assert again.region == found.region
    for name in ("pixels", "confidence", "estimate_3d", "palms"):
        assert getattr(again, name) == pytest.approx(getattr(found, name))


def test_the_next_crop_rotates_with_the_body():
    detections = [Detection(f, appearance_of(PICTURES[0], f)) for f in map(landmarks, SOMERSAULT)]
    track = Track(0, detections[0])
    for at in range(20):
        track.add(at, TIMES[at], detections[at], tracked=True)
    assert track.next_region(TIMES[21]).difference(detections[21].region) < 0.03


def test_a_second_find_of_the_same_person_is_nobody_else():
    found = landmarks(0)
    beside = replace(found, pixels=found.pixels + 150, region=replace(found.region, x=350))
    here, there = (
        Identity({3: Detection(f, appearance_of(PICTURES[3], f))}, {}) for f in (found, beside)
    )
    assert not is_somebody_else(here, [here])
    assert is_somebody_else(there, [here])
