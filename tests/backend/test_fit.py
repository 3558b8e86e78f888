"""From observations of a known walk to a take, with the shipped networks."""

from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.skeleton import JOINT
from humor_backend.core.errors import Cancelled, HumorError
from humor_backend.core.options import METHODS, Options
from humor_backend.core.rotations import rotvec_to_matrix
from humor_backend.motion.transform import planar_transform
from humor_backend.observations import Keypoints, Markers, Observations, View
from humor_backend.reconstruct import refinement
from humor_backend.reconstruct.config import FitConfig
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.take import LOW_CONFIDENCE
from walk_seen import (
    error_in_view,
    filmed_walk,
    joint_error,
    largest_jerk,
    seen_through_its_camera,
    tracked_walk,
    true_walk,
)

BALLS = [JOINT["left_foot"], JOINT["right_foot"]]
FAST = Options(method="motionet")


def distance(take):
    return np.linalg.norm(take.root[-1] - take.root[0])


@pytest.mark.parametrize("method", METHODS)
def test_keypoints_give_the_walk_on_its_floor(method):
    truth, take = true_walk(2.0), fit_observations(filmed_walk(), Options(method=method))
    assert take.times == pytest.approx(truth.times)
    assert error_in_view(take, truth) < 0.07
    assert distance(take) == pytest.approx(distance(truth), rel=0.15)
    assert ((take.contacts > 0.5) == (truth.contacts > 0.5))[:, :4].mean() > 0.85
    planted = (take.contacts[1:, :2] > 0.9) & (take.contacts[:-1, :2] > 0.9)
    assert np.linalg.norm(np.diff(take.joints[:, BALLS], axis=0), axis=-1)[planted].mean() < 1e-3
    assert take.joints[1:, BALLS, 2][planted].max() < 0.04
    shown, true = (each.camera.project(each.joints[:, :22]) for each in (take, truth))
    assert np.abs(shown - true).mean() < 0.025 * np.ptp(true[..., 1], axis=1).mean()
    assert take.method == method
    assert take.observed.min() > LOW_CONFIDENCE


def test_a_given_height_and_lens_are_kept():
    usual = fit_observations(filmed_walk(), replace(FAST, focal_px=700))
    short = fit_observations(filmed_walk(), replace(FAST, focal_px=700, height=1.29))
    assert short.camera.focal_px == pytest.approx(700)
    assert short.shape.height == pytest.approx(1.29)
    assert distance(short) == pytest.approx(0.75 * distance(usual), rel=0.02)
    assert not short.notes
    assert "1.72 m" in usual.notes[0]


def test_the_same_input_gives_the_same_take():
    first, second = (fit_observations(filmed_walk(0.5), Options()) for _ in range(2))
    assert np.array_equal(first.joints, second.joints)


def test_a_further_view_on_its_own_clock_corrects_the_depth():
    truth, seen, options = true_walk(2.0), filmed_walk(), Options(focal_px=920)
    beside = planar_transform(np.pi / 2, truth.root[30], truth.root[30])
    other = seen_through_its_camera(replace(truth, camera=truth.camera.moved(beside)))
    first = truth.camera.world_from_camera
    pose = np.linalg.inv(first) @ beside @ first
    view = View(other.times + 5, replace(other.keypoints, focal_px=920), pose, time_offset=-5)
    one, two = (
        error_in_view(fit_observations(each, replace(options, height=truth.shape.height)), truth)
        for each in (seen, replace(seen, further_views=(view,)))
    )
    assert two < 0.8 * one


def test_the_configuration_weighs_the_costs():
    seen = tracked_walk(noise=0.02)
    usual, slack = (
        largest_jerk(fit_observations(seen, Options(), learned_prior=False, config=config)).mean()
        for config in (FitConfig(), FitConfig(joint_acceleration_sigma=1.0))
    )
    assert slack > 1.2 * usual


def test_missing_frames_are_filled_and_marked():
    take = fit_observations(filmed_walk(hide=slice(22, 38)), Options())
    assert np.flatnonzero(take.observed < LOW_CONFIDENCE).tolist() == list(range(22, 38))
    assert error_in_view(take, true_walk(2.0)) < 0.09
    assert largest_jerk(take).max() < 2 * largest_jerk(true_walk(2.0)).max()


def test_a_long_absence_is_not_made_up():
    seen = filmed_walk()
    times = seen.times + 10 * (seen.times > 1) + 5
    take = fit_observations(replace(seen, times=times), FAST)
    assert take.times == pytest.approx(times)
    assert take.segments == [slice(0, 31), slice(31, 60)]
    away = take.resampled(np.linspace(6.1, 15.9, 9))
    assert np.allclose(away.joints, take.joints[30])
    assert not (away.observed.any() or away.contacts.any() or take.present(away.times).any())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("frames", [1, 2, 3, 48, 49])
def test_any_length_works(method, frames):
    take = fit_observations(filmed_walk(hide=slice(frames, None)), Options(method=method))
    assert len(take.times) == frames
    assert 0.7 < take.root[:, 2].min() <= take.root[:, 2].max() < 1.1


def test_sections_join_without_a_seam(monkeypatch):
    whole = fit_observations(tracked_walk(noise=0.02), Options())
    monkeypatch.setattr(refinement, "SECTION", 20)
    monkeypatch.setattr(refinement, "LOOK_AHEAD", 15)
    parts = fit_observations(tracked_walk(noise=0.02), Options())
    assert 0 < joint_error(parts, whole) < 0.01
    assert np.abs(largest_jerk(parts) - largest_jerk(whole)).max() < 0.01


def test_noisy_joints_are_cleaned_better_than_by_smoothness():
    learned, plain = (
        joint_error(
            fit_observations(tracked_walk(noise=0.04), Options(), learned_prior=prior),
            true_walk(2.0),
        )
        for prior in (True, False)
    )
    assert learned < min(plain, 0.025)


def test_hidden_legs_walk_on():
    take = fit_observations(tracked_walk(hidden_below=0.8), Options())
    assert np.linalg.norm(take.joints - true_walk(2.0).joints, axis=-1)[:, BALLS].mean() < 0.15
    assert take.observed.max() < LOW_CONFIDENCE


def test_markers_in_any_frame_and_size_find_up_and_the_floor():
    seen, truth = tracked_walk(floor=None), true_walk(2.0)
    rotation = rotvec_to_matrix(np.array([-np.pi / 2, 0, 0]))
    markers = Markers(
        0.7 * seen.markers.positions @ rotation.T + [4, 2, 1], seen.markers.confidence
    )
    take = fit_observations(replace(seen, markers=markers), Options())
    assert np.abs(take.joints[:, :22, 2] - 0.7 * truth.joints[:, :22, 2]).mean() < 0.01
    assert take.shape.height == pytest.approx(0.7 * truth.shape.height, abs=0.03)
    assert take.camera is None


def test_a_short_stay_on_the_ground_after_a_long_one_on_a_roof_sets_the_floor():
    seen, truth = tracked_walk(4.0, floor=None), true_walk(4.0)
    roof = np.interp(seen.times, [2.9, 3.3], [1.5, 0])
    lifted = seen.markers.positions + roof[:, None, None] * [0, 0, 1]
    seen = replace(seen, markers=Markers(lifted, seen.markers.confidence))
    heights = fit_observations(seen, FAST).root[:, 2] - truth.root[:, 2]
    assert heights[[30, -5]] == pytest.approx([1.5, 0], abs=0.08)


def test_a_fault_in_one_segment_does_not_lift_the_others():
    seen = tracked_walk(4.0, floor=None)
    sunk = seen.markers.positions - (seen.times > 3.3)[:, None, None] * np.array([0, 0, 0.8])
    markers, times = Markers(sunk, seen.markers.confidence), seen.times + 10 * (seen.times > 1.5)
    take = fit_observations(replace(seen, times=times, markers=markers), FAST)
    assert take.joints[:45, :, 2].min(1).max() < 0.08


@pytest.mark.parametrize("sigma", [0, 1e4])
def test_senseless_keypoints_still_give_finite_numbers(sigma):
    pixels = np.random.default_rng(0).normal(100, sigma, (20, 23, 2))
    seen = Observations(np.arange(20) / 30, Keypoints(pixels, np.ones((20, 23)), (640, 480)))
    assert np.isfinite(fit_observations(seen, Options()).joints).all()


def test_nobody_and_an_endless_clip_are_refused():
    with pytest.raises(HumorError, match="no person"):
        fit_observations(filmed_walk(hide=slice(None)), Options())
    with pytest.raises(HumorError, match="over an hour"):
        fit_observations(replace(filmed_walk(), times=1e5 * filmed_walk().times), Options())


@pytest.mark.parametrize("stage", ["Reading the poses", "Finding the floor", "Fitting the motion"])
def test_every_stage_can_be_cancelled(stage):
    def progress(name, fraction):
        if name == stage:
            raise Cancelled

    with pytest.raises(Cancelled):
        fit_observations(filmed_walk(0.5), Options(), progress)


@pytest.mark.parametrize(
    "wrong",
    [{"method": "x"}, {"height": 172}, {"fps": 0}, {"focal_px": np.nan}, {"start": 2, "end": 1}],
)
def test_senseless_options_are_refused(wrong):
    with pytest.raises(HumorError):
        Options(**wrong)
