"""The quality metrics, against motions whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.body_points import bone_frames, posed, rest_body
from humor_backend.body.mass import mass_of
from humor_backend.body.mesh import load_mesh, skin, with_relaxed_hands
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.body.skeleton import JOINT
from humor_backend.core.rotations import rotvec_to_matrix
from humor_backend.motion.balance import GRAVITY, accelerations, balance_of
from humor_backend.motion.metrics import measure, self_penetration
from humor_backend.take import Take, concatenated
from made_takes import swaying_take

HEAVY = Shape(weight=1, muscle=0.1)


def standing(frames=31, shape=None, rate=30, shift=0, planted=1.0):
    shape = shape or Shape()
    joints = rest_joints(shape)
    return Take(
        times=np.arange(frames) / rate,
        rotations=with_relaxed_hands(np.tile(np.eye(3), (frames, 22, 1, 1))),
        root=np.tile(joints[0], (frames, 1)) + shift,
        contacts=np.tile([planted] * 4 + [0] * 4, (frames, 1)),
        rest_joints=joints,
        shape=shape,
    )


@pytest.mark.parametrize("seed", range(3))
def test_posed_points_go_where_skinning_puts_the_mesh(seed):
    take = swaying_take("humor_backend", [0.3, 1], seed=seed)
    take = replace(take, rotations=with_relaxed_hands(take.rotations))
    coefficients = rest_body(take.shape, take.rest_joints).skin_coefficients()
    points = posed(bone_frames(take.world_rotations, take.root), coefficients).swapaxes(1, 2)
    truth = skin(rest_vertices(take.shape), take.rest_joints, take.joints, take.world_rotations)
    assert np.abs(points - truth).max() < 5e-4


@pytest.mark.parametrize("shape", [Shape(), HEAVY, Shape(1.2, age=0.3)])
def test_the_parts_add_up_to_the_body(shape):
    body = rest_body(shape, rest_joints(shape))
    corners = body.vertices[load_mesh().triangles].astype(float)
    volumes = np.linalg.det(corners) / 6
    assert mass_of(body).volumes.sum() == pytest.approx(volumes.sum(), rel=1e-4)
    centre = volumes @ corners.sum(1) / 4 / volumes.sum()
    assert balance_of(standing(1, shape)).centre_of_mass[0] == pytest.approx(centre, abs=0.005)


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 200])
def test_standing_still_is_faultless(frames):
    quality = measure(standing(frames))
    assert quality.penetration_cm + quality.float_cm + quality.self_penetration_cm < 0.15
    assert (quality.skate_percent, quality.stability_percent, quality.jitter) == (0, 100, 0)


def test_heights_and_slides_are_measured():
    assert measure(standing(shift=[0, 0, -0.03])).penetration_cm == pytest.approx(3, abs=0.1)
    assert measure(standing(shift=[0, 0, 0.04])).float_cm == pytest.approx(4, abs=0.1)
    assert measure(standing(shift=[0, 0, 0.4], planted=0)).float_cm == pytest.approx(40, abs=0.1)
    half = np.minimum(np.arange(31), 15)[:, None] * [0.01, 0, 0]
    assert measure(standing(shift=half)).skate_percent == 50


def test_a_roof_is_ground_and_a_fall_is_no_float():
    on_roof = measure(standing(shift=[0, 0, 2]))
    assert on_roof.float_cm < 0.1 and on_roof.stability_percent == 100
    fall = (5 - GRAVITY / 2 * (np.arange(31) / 30) ** 2)[:, None] * [0, 0, 1]
    assert not balance_of(standing(shift=fall, planted=0)).grounded.any()


@pytest.mark.parametrize("rate", [10, 24, 30, 120])
def test_the_zero_moment_point_lies_behind_a_body_that_speeds_up(rate):
    times = np.arange(12) / rate
    balance = balance_of(standing(12, rate=rate, shift=times[:, None] ** 2 * [1.5, 0, 0]))
    lag = balance.centre_of_mass - balance.zero_moment_point
    assert lag[:, 0] == pytest.approx(3 * lag[:, 2] / GRAVITY, abs=1e-4)


def test_the_zero_moment_point_counts_spin():
    """A body that is spun up about its centre of mass, against the sum over its solid parts."""
    take = standing(9)
    centre = balance_of(take).centre_of_mass[0]
    spin = rotvec_to_matrix((take.times - take.times[4])[:, None] ** 2 * [0, 1, 0])
    rotations = take.rotations.copy()
    rotations[:, 0] = spin
    spun = replace(take, rotations=rotations, root=centre + spin @ (take.root[0] - centre))
    corners = rest_body(take.shape, take.rest_joints).vertices[load_mesh().triangles] - centre
    volumes = np.linalg.det(corners)
    squares = ((corners**2).sum(1) + corners.sum(1) ** 2) / 20
    inertia = volumes @ (squares[:, 0] + squares[:, 2]) / volumes.sum()
    offset = balance_of(spun).zero_moment_point[4, 0] - centre[0]
    assert offset == pytest.approx(-2 * inertia / GRAVITY, rel=0.03)


def test_accelerations_of_too_few_frames_are_zero():
    assert not accelerations(np.ones((2, 3, 1)), 30).any()


def test_a_lean_past_the_toes_is_unstable():
    take = standing()
    take.rotations[:, JOINT["spine1"]] = rotvec_to_matrix(np.array([1.4, 0, 0]))
    take.rotations[:, 0] = rotvec_to_matrix(np.array([0.25, 0, 0]))
    assert measure(take).stability_percent == 0


def test_arms_at_the_sides_sink_into_a_heavy_body_only():
    def depth(shape, degrees):
        take = standing(1, shape)
        take.rotations[:, JOINT["left_shoulder"]] = rotvec_to_matrix(np.radians([0, degrees, 0]))
        return self_penetration(take)[0]

    assert depth(Shape(weight=0), 75) == 0 and depth(HEAVY, 30) < 0.01  # its thighs touch
    assert depth(HEAVY, 88) > max(0.03, depth(Shape(weight=0), 88))


def test_an_absence_is_no_step():
    later = standing(shift=[3, 0, 0])
    quality = measure(concatenated([standing(), replace(later, times=later.times + 5)]))
    assert (quality.skate_percent, quality.stability_percent, quality.jitter) == (0, 100, 0)
