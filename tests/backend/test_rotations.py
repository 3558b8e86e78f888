"""Rotations, closed-form IK, easing and the timeline."""

import numpy as np
import pytest
import torch
from humor_backend.body.ik import two_bone_ik
from humor_backend.core import rotations as r
from humor_backend.core.filters import ease_gaps, envelope, frame_rate, gaussian_smooth, speeds
from humor_backend.core.resampling import even_times, resample, resample_rotations, runs
from humor_backend.core.rotations import X, Z, aim, angle_between, length, rotate, scale_rotation
from humor_backend.models import torch_rotations
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

seeds = given(st.integers(0, 2**31))
few = settings(max_examples=20)


@few
@seeds
def test_conversions_agree_with_scipy(seed):
    expected = Rotation.random(50, random_state=seed)
    matrices = expected.as_matrix()
    assert np.allclose(r.quaternion_to_matrix(-3 * expected.as_quat()), matrices)
    assert np.allclose(r.matrix_to_quaternion(matrices), expected.as_quat(canonical=True))
    assert np.allclose(r.rotvec_to_matrix(expected.as_rotvec()), matrices)
    assert np.allclose(r.matrix_to_rotvec(matrices), expected.as_rotvec())
    assert np.allclose(r.mean_rotation(matrices), expected.mean().as_matrix())


@pytest.mark.parametrize("angle", [0, 1e-9, np.pi - 1e-9, np.pi, 2 * np.pi])
def test_rotations_of_0_and_180_degrees_survive_a_round_trip(angle):
    matrices = r.rotvec_to_matrix(angle * np.vstack([np.eye(3), r.unit(np.array([1.0, -2, 3]))]))
    assert np.allclose(r.rotvec_to_matrix(r.matrix_to_rotvec(matrices)), matrices, atol=1e-12)


@few
@seeds
def test_continuous_quaternions_never_change_sign(seed):
    quaternions = np.random.default_rng(seed).normal(size=(30, 2, 4))
    signed = r.continuous(quaternions)
    assert ((signed[1:] * signed[:-1]).sum(-1) >= 0).all()
    assert np.allclose(r.quaternion_to_matrix(signed), r.quaternion_to_matrix(quaternions))


@few
@seeds
def test_swing_is_the_smallest_rotation_even_between_opposites(seed):
    start, end = np.random.default_rng(seed).normal(size=(2, 20, 3))
    end[0], end[1] = -start[0], start[1]
    rotation = r.swing(start, end)
    assert np.allclose(rotate(rotation, r.unit(start)), r.unit(end))
    assert np.allclose(length(r.matrix_to_rotvec(rotation)), angle_between(start, end))
    assert np.allclose(scale_rotation(rotation, 0.5) @ scale_rotation(rotation, 0.5), rotation)


@few
@seeds
def test_aim_recovers_a_rotation_from_two_directions(seed):
    rotations = Rotation.random(20, random_state=seed).as_matrix()
    assert np.allclose(aim(X, Z, rotations @ X, rotations @ (Z + 0.4 * X)), rotations)


@few
@seeds
def test_two_bones_reach_a_target_about_their_hinge_or_point_at_it(seed):
    random = np.random.default_rng(seed)
    frames = Rotation.random(30, random_state=seed).as_matrix()
    bent = frames @ r.rotvec_to_matrix(random.uniform(0, 2.5, (30, 1)) * X)
    upper, lower, hinge = frames @ (-0.4 * Z), bent @ (-0.45 * Z), frames @ X
    distances = random.uniform(0.1, 1.1, (30, 1))
    directions = r.unit(random.normal(size=(30, 3)))
    first, second = two_bone_ik(upper, lower, hinge, distances * directions)
    upper, lower = rotate(first, upper), rotate(second, lower)
    assert np.allclose(upper + lower, np.minimum(distances, 0.85) * directions)
    assert np.allclose(rotate(first, hinge), rotate(second, hinge))
    assert ((np.cross(upper, lower) * rotate(first, hinge)).sum(-1) > -1e-9).all()


@few
@seeds
def test_an_envelope_covers_its_need_and_is_smoother(seed):
    need = np.random.default_rng(seed).uniform(size=60) ** 8
    covered = envelope(need, 3)
    assert (covered >= need).all()
    assert np.abs(np.diff(covered, 2)).max() < 0.2 * np.abs(np.diff(need, 2)).max()
    assert np.allclose(gaussian_smooth(np.full(5, need[0]), 3), need[0])


def test_ease_gaps_bridges_short_gaps_and_fades_in_long_ones():
    times, known = np.arange(100) / 30, np.zeros(100, bool)
    known[[30, 38, 90]] = True
    eased = ease_gaps(np.ones((100, 1)), known, times, 0.5)[:, 0]
    assert np.allclose(eased[30:39], 1)
    assert np.allclose(eased[:16], 0) and np.allclose(eased[53:76], 0)
    assert np.abs(np.diff(eased)).max() < 0.11
    assert not ease_gaps(np.ones((100, 1)), np.zeros(100, bool), times, 0.5, 0.2).any()


def test_ease_gaps_keeps_a_values_speed_as_it_leaves():
    times = np.arange(600) / 300
    eased = ease_gaps(times[:, None] - 1, times <= 1, times, 0.5, 0.2)[:, 0]
    assert (eased[301] - eased[300]) * 300 == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("rate", [10, 30, 120])
def test_speeds_do_not_depend_on_the_rate(rate):
    times = even_times(2, 3, rate)
    assert len(times) == rate + 1
    assert frame_rate(times) == pytest.approx(rate)
    assert np.allclose(speeds(2 * times[:, None] * X, times), 2)


@few
@seeds
def test_resampling_is_linear_and_holds_the_ends(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.01, 1, random.integers(1, 9)))
    values, new = random.normal(size=(len(times), 2)), random.uniform(-1, 6, 20)
    assert np.allclose(resample(times, values, new)[:, 1], np.interp(new, times, values[:, 1]))


def test_rotations_are_resampled_the_short_way_round():
    ends = r.rotvec_to_matrix(np.outer([3, -3], Z))
    middle = resample_rotations(np.arange(2.0), ends, np.array([0.5]))
    assert np.allclose(middle, r.rotvec_to_matrix(np.pi * Z))


@given(st.lists(st.booleans(), max_size=20))
def test_runs_are_the_longest_true_runs(flags):
    found = runs(np.array(flags, bool))
    assert [n for run in found for n in range(*run)] == np.flatnonzero(flags).tolist()
    assert not {first for first, _ in found} & {end for _, end in found}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("angle", [0, 1e-8, 1e-4, 0.5, 3.0, np.pi - 1e-4])
def test_the_torch_maps_agree_with_scipy_and_have_gradients(seed, angle):
    rotvecs = angle * r.unit(np.random.default_rng(seed).normal(size=(2, 4, 3)))
    expected = Rotation.from_rotvec(rotvecs.reshape(-1, 3)).as_matrix().reshape(2, 4, 3, 3)
    for dtype, tolerance in ((torch.float32, 2e-6), (torch.float64, 1e-9)):
        matrices = torch_rotations.rotvec_to_matrix(torch.tensor(rotvecs, dtype=dtype))
        assert matrices.numpy() == pytest.approx(expected, abs=tolerance)
        again = torch_rotations.matrix_to_rotvec(matrices)
        assert again.numpy() == pytest.approx(rotvecs, abs=tolerance)
    given = torch.tensor(rotvecs, requires_grad=True)
    assert torch.autograd.gradcheck(torch_rotations.rotvec_to_matrix, given)
    torch_rotations.matrix_to_rotvec(torch_rotations.rotvec_to_matrix(given)).sum().backward()
    assert given.grad.numpy() == pytest.approx(1)
