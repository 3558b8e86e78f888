from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.skeleton import JOINT
from humor_backend.core.filters import gaussian_smooth
from humor_backend.core.rotations import X, Z, length, matrix_to_rotvec, rotvec_to_matrix
from humor_backend.motion.foot_lock import lock_feet
from hypothesis import given, settings
from hypothesis import strategies as st
from make_sample import walk

LEGS = [1, 2, 4, 5, 7, 8, 10, 11]
KNEES = [JOINT["left_knee"], JOINT["right_knee"]]


def disturbed(take, seed=0, amount=1.0):
    """Slow errors in every joint and a drifting root, as a reconstruction has them."""
    random = np.random.default_rng(seed)

    def waves(*shape):
        speeds, phases = random.uniform(1, 6, shape), random.uniform(0, 7, shape)
        return amount * np.sin(np.multiply.outer(take.times, speeds) + phases)

    rotations = take.rotations @ rotvec_to_matrix(0.03 * waves(52, 3))
    return replace(take, rotations=rotations, root=take.root + waves(3) * [0.03, 0.03, 0.015])


def standing(seconds=3.0):
    take = walk(seconds)
    return replace(
        take,
        rotations=np.broadcast_to(np.eye(3), take.rotations.shape).copy(),
        root=np.tile(take.rest_joints[0], (len(take.times), 1)),
        contacts=np.tile([1.0, 1, 1, 1, 0, 0, 0, 0], (len(take.times), 1)),
    )


def sole_heights(take):
    return take.contact_points[:, :4, 2] - take.rest_joints[JOINT["left_foot"], 2] * np.array(
        [1, 1, 0, 0]
    )


def slides(take):
    """Each ball's and heel's travel between two planted frames."""
    down = take.contacts[:, :4] > 0.5
    return length(np.diff(take.contact_points[:, :4], axis=0)) * (down[1:] & down[:-1])


def acceleration(take):
    return length(np.diff(take.joints[:, LEGS], 2, axis=0)) / np.diff(take.times)[0] ** 2


def pose_error(take, truth):
    errors = take.joints[:, :22] - truth.joints[:, :22]
    return length(errors - errors.mean(1, keepdims=True))


def test_a_clean_walk_stays_as_it_is():
    take = walk()
    assert length(lock_feet(take).joints - take.joints).max() < 1e-4


@pytest.mark.parametrize("rate", [10, 24, 30, 60, 240])
def test_planted_feet_are_pinned_to_the_floor_at_any_rate(rate):
    noisy = disturbed(walk(rate=rate))
    locked = lock_feet(noisy)
    assert slides(noisy).max() * rate > 0.1
    assert slides(locked)[:, :2].max() < 1e-7
    assert np.abs(sole_heights(locked)[:, :2][locked.contacts[:, :2] > 0.5]).max() < 1e-7
    assert sole_heights(locked).min() > -1e-7
    # A heel may begin to peel off in the 0.15 s before its contact ends.
    down = locked.contacts[:, 2:4] > 0.5
    lasting = (down & np.roll(down, -int(np.ceil(0.15 * rate)), 0))[1:]
    assert slides(locked)[:, 2:][lasting].max() < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_locking_adds_no_jerk_no_knee_pop_and_no_pose_error(seed):
    truth = walk()
    noisy = disturbed(truth, seed)
    locked = lock_feet(noisy)
    assert acceleration(locked).mean() < 1.1 * acceleration(noisy).mean()
    assert acceleration(locked).max() < 1.3 * acceleration(noisy).max()
    assert pose_error(locked, truth).mean() < pose_error(noisy, truth).mean() + 0.002
    assert matrix_to_rotvec(locked.rotations[:, KNEES])[..., 0].min() > np.radians(3)


def test_only_the_legs_and_the_root_change():
    noisy = disturbed(walk())
    before = noisy.rotations.copy(), noisy.root.copy(), noisy.contacts.copy()
    locked = lock_feet(noisy)
    assert np.array_equal(np.delete(locked.rotations, LEGS, 1), np.delete(before[0], LEGS, 1))
    assert all(map(np.array_equal, before, (noisy.rotations, noisy.root, locked.contacts)))


@pytest.mark.parametrize("offset", [0.06, -0.06, -0.4])
def test_a_floating_or_sunk_body_is_moved_whole(offset):
    truth = walk()
    locked = lock_feet(replace(truth, root=truth.root + offset * Z))
    assert length(locked.joints - truth.joints).max() < 0.001


def test_a_sunk_body_without_contacts_is_lifted_and_a_flying_one_is_left():
    truth = replace(standing(), contacts=np.zeros((90, 8)))
    sunk, flying = (replace(truth, root=truth.root + z * Z) for z in (-0.1, 0.05))
    assert length(lock_feet(sunk).joints - truth.joints).max() < 0.001
    assert length(lock_feet(flying).joints - flying.joints).max() < 0.001


@pytest.mark.parametrize("height", [0.16, 3.0])
def test_feet_on_a_step_or_roof_are_pinned_there_with_bent_toes(height):
    truth = walk()
    locked = lock_feet(disturbed(replace(truth, root=truth.root + height * Z), amount=0.5))
    assert slides(locked)[:, :2].max() < 1e-7
    assert np.abs(sole_heights(locked)[locked.contacts[:, :4] > 0.5] - height).max() < 0.04
    assert matrix_to_rotvec(locked.rotations[:, JOINT["left_foot"]])[:, 0].min() < -0.4


def test_a_foot_pivots_on_its_ball():
    take = standing()
    take.rotations[:, 0] = rotvec_to_matrix(0.1 * take.times[:, None] * Z)
    take.rotations[:, JOINT["left_ankle"]] = rotvec_to_matrix(0.4 * take.times[:, None] * Z)
    locked = lock_feet(take)
    first, last = locked.world_rotations[[0, -1], JOINT["left_ankle"]]
    assert slides(locked)[:, :2].max() < 1e-7
    assert matrix_to_rotvec(last @ first.T)[2] > 0.8


@pytest.mark.parametrize("speed", [0.1, 0.3, 1.5])
def test_a_long_slide_keeps_its_distance_and_its_pose(speed):
    take = standing(10)
    take = replace(take, root=take.root + speed * take.times[:, None] * X)
    locked = lock_feet(take)
    assert length(locked.joints - take.joints).max() < 0.2
    assert pose_error(locked, take).max() < 0.12


def test_steps_that_are_labelled_as_planted_are_still_taken():
    truth = walk()
    locked = lock_feet(replace(truth, contacts=np.ones_like(truth.contacts)))
    assert length(locked.joints - truth.joints).max() < 0.05


def test_knees_that_bend_backwards_still_reach_their_pins():
    take = disturbed(standing())
    take.rotations[:, KNEES] = rotvec_to_matrix(0.15 * np.sin(3 * take.times)[:, None, None] * X)
    assert slides(lock_feet(take)).max() < 1e-7


def test_one_frame_of_flicker_frees_nothing():
    noisy = disturbed(standing())
    contacts = noisy.contacts.copy()
    contacts[40] = 0.3
    assert np.allclose(lock_feet(replace(noisy, contacts=contacts)).joints, lock_feet(noisy).joints)


@settings(max_examples=40)
@given(st.integers(0, 2**31), st.sampled_from([1, 2, 3, 7, 50]), st.floats(0, 30))
def test_any_motion_and_labels_give_rotations_with_no_foot_under_the_floor(seed, frames, amount):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.01, 0.08, frames))
    take = disturbed(walk().resampled(times), seed, amount)
    locked = lock_feet(replace(take, contacts=gaussian_smooth(random.uniform(size=(frames, 8)), 2)))
    assert np.allclose(locked.rotations @ locked.rotations.swapaxes(-1, -2), np.eye(3))
    assert sole_heights(locked).min() > -1e-4
