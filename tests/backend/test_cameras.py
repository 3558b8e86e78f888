"""Cameras that move, and people who hardly do. The keypoints are made, the backgrounds rendered."""

from dataclasses import replace

import numpy as np
import pytest
from cameras import path_in_view
from carried_cameras import detected, following, pictures
from humor_backend.core.options import METHODS, Options
from humor_backend.core.rotations import matrix_to_rotvec
from humor_backend.formats.video.decode import Frame
from humor_backend.formats.video.encode import write_video
from humor_backend.formats.video.picture import Picture
from humor_backend.observations import Observations
from humor_backend.perception.camera.features import FeatureTracks
from humor_backend.perception.camera.motion import chain_motions, find_camera_motion
from humor_backend.perception.camera.parallax import PIXEL, RelativeMotion, without_sway
from humor_backend.perception.camera.tripod import TripodCheck
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.world_alignment import known_motion
from standing import drift, from_the_waist_up, leg_speed, standing, wave_amplitude
from walk_seen import filmed_walk, joint_error, seen_through_its_camera, true_walk

UNCACHED = Options(use_cache=False)


def solved(truth, folder):
    write_video(pictures(truth, body=False), 30, folder / "yard.mp4")
    seen = seen_through_its_camera(truth)
    return replace(seen, camera=find_camera_motion(folder / "yard.mp4", [seen], UNCACHED))


def test_a_tripod_is_found_to_be_still(tmp_path):
    truth = following(true_walk(1.0), 90)
    motion = solved(replace(truth, camera=truth.camera.at(0)), tmp_path).camera
    assert not (motion.travels.any() or np.ptp(motion.turns, axis=0).any())


@pytest.mark.parametrize(("moved", "expected"), [(0, True), (1, False), (14, False)])
def test_a_glance_shows_a_tripod_unless_it_moves_even_at_the_end(moved, expected):
    truth = following(true_walk(0.5), 90)
    (_, picture), glances = next(pictures(truth, body=False)), TripodCheck()
    for number in range(15):
        shift = 3 * max(number - 14 + moved, 0)
        glances.add(Frame(number / 30, Picture.of(np.roll(picture, shift, 1))))
    assert glances.show_a_tripod() == expected


def test_a_bystander_who_carries_half_of_the_corners_away_moves_no_tripod():
    rng, times = np.random.default_rng(0), np.arange(30) / 30
    places = rng.uniform(-0.3, 0.3, (60, 2)) + rng.normal(0, 0.2 * PIXEL, (30, 60, 2))
    places[:, :32, 0] += 0.05 * times[:, None]
    stretches = [FeatureTracks(times, places, np.ones((30, 60), bool))]
    motion = chain_motions(stretches, times, 640, None)
    assert not (motion.travels.any() or np.ptp(motion.turns, axis=0).any())
    assert chain_motions(stretches, times, 640, None, forced=True).travels.all()


def test_a_shaky_pan_is_solved_and_the_takes_camera_follows_it(tmp_path):
    truth = following(true_walk(2.0), 90, travels=False)
    seen = solved(truth, tmp_path)
    assert not seen.camera.travels.any()
    take = fit_observations(seen, Options("motionet"))
    made, true = (t.camera.along(t.times).world_from_camera[:, :3, :3] for t in (take, truth))
    off = matrix_to_rotvec((made[0].T @ made).mT @ (true[0].T @ true))
    assert np.degrees(np.abs(off).max()) < 1
    assert path_in_view(take) == pytest.approx(path_in_view(truth), abs=0.2)


def test_a_camera_that_keeps_up_does_not_make_a_treadmill(tmp_path):
    truth = following(true_walk(3.0), 90)
    seen = solved(truth, tmp_path)
    assert seen.camera.travels.mean() > 0.8
    take = fit_observations(seen, Options())
    assert path_in_view(take) == pytest.approx(path_in_view(truth), abs=0.3)


def test_slight_travel_counts_only_next_to_certain_travel():
    turns = np.eye(3)[None]
    pan, slight, far = (
        RelativeMotion(turns),
        RelativeMotion(turns, True, doubtful=True),
        RelativeMotion(turns, True),
    )
    moves = without_sway([slight, pan, slight, far, slight, slight], [0, 1, 1, 1, 1, 0])
    assert [move.travels for move in moves] == [False, False, True, True, True, False]


def test_a_known_camera_puts_the_body_into_its_world():
    truth = following(true_walk(2.0), 60)
    seen = seen_through_its_camera(truth)
    take = fit_observations(replace(seen, camera=known_motion(truth.camera, seen)), Options())
    assert joint_error(take, truth) < 0.15
    made, true = (t.camera.along(t.times).world_from_camera for t in (take, truth))
    assert made == pytest.approx(true, abs=1e-4)


def test_a_cut_is_no_leap_across_the_floor():
    seen = filmed_walk(3.0)
    keypoints = replace(seen.keypoints, pixels=np.roll(seen.keypoints.pixels, 45, 0))
    take = fit_observations(Observations(seen.times, keypoints, cuts=(1.5,)), Options("motionet"))
    assert np.linalg.norm(np.diff(take.root, axis=0), axis=-1).max() < 0.08
    assert any("cuts" in note for note in take.notes)


def test_somebody_who_stands_still_does_not_drift():
    take = fit_observations(seen_through_its_camera(standing(12), noise=2), Options())
    assert drift(take) < 0.02


def test_unseen_legs_rest():
    take = fit_observations(from_the_waist_up(detected(standing(4, 1), 0)), Options())
    assert leg_speed(take) < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_a_fast_wave_keeps_its_amplitude(method):
    truth = standing(3, 4)
    take = fit_observations(seen_through_its_camera(truth), Options(method))
    assert 0.85 < wave_amplitude(take, 4) / wave_amplitude(truth, 4) < 1.15
