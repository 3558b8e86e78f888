"""The mechanisms that the jobs share: transforms, deltas, support levels, glitches and windows."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from humor_backend.core.rotations import Z, inverse, rotvec_to_matrix
from humor_backend.models.windows import blend_windows, window_starts
from humor_backend.motion.delta import apply_delta
from humor_backend.motion.floor import floor_transform
from humor_backend.motion.glitches import repair_glitches
from humor_backend.motion.support import take_support
from humor_backend.motion.transform import floor_from_plane, planar_transform, transformed
from walk_seen import true_walk

WALK = true_walk(3.0)


def test_a_transform_moves_every_joint_rigidly():
    matrix = planar_transform(0.7, WALK.root[0], np.array([1.0, 2, 9]))
    moved = transformed(WALK, matrix)
    assert moved.root[0] == pytest.approx([1, 2, WALK.root[0, 2]])
    assert moved.joints == pytest.approx(WALK.joints @ matrix[:3, :3].T + matrix[:3, 3])


def test_the_floor_is_found_under_a_raised_and_tilted_take():
    tilted = transformed(WALK, floor_from_plane(np.array([0, 0.005, 1]), -0.4 * Z))
    assert transformed(tilted, floor_transform(tilted)).root == pytest.approx(WALK.root, abs=0.01)


def test_a_delta_reaches_the_other_pose_in_the_chosen_frames_and_joints():
    other = WALK.rotations[:2, :22] @ rotvec_to_matrix(np.array([0.1, 0.2, 0.3]))
    delta = inverse(WALK.rotations[:2, :22]) @ other
    changed = apply_delta(WALK, delta, Z, np.array([1, 0.5]), slice(2))
    assert changed.rotations[0, :22] == pytest.approx(other[0])
    assert (changed.root - WALK.root)[:3, 2] == pytest.approx([1, 0.5, 0])
    assert np.array_equal(changed.rotations[2:], WALK.rotations[2:])
    assert np.array_equal(changed.rotations[:, 22:], WALK.rotations[:, 22:])


@pytest.mark.parametrize(("lift", "level"), [(0.1, 0), (0.2, 0.2), (-0.3, 0)])
def test_only_a_stance_above_the_step_height_has_a_level_of_its_own(lift, level):
    _, ground = take_support(replace(WALK, root=WALK.root + lift * Z))
    assert ground == pytest.approx(level, abs=0.015)


@pytest.mark.parametrize("frames", [1, 3])
def test_a_glitch_is_removed_and_the_motion_around_it_stays(frames):
    values = np.linspace([[0.0, 0, 0]], [[1, 2, 0]], 60)
    glitched = values.copy()
    glitched[30 : 30 + frames] += 0.5
    assert repair_glitches(glitched, 0.06, 30)[0] == pytest.approx(values)


@pytest.mark.parametrize("frames", [20, 21, 95])
def test_blending_unchanged_windows_gives_the_signal_back(frames):
    signal = torch.randn(frames, 3, dtype=torch.double)
    blended = blend_windows(lambda span: signal[span], window_starts(frames, 20, 10), 20)
    assert blended.numpy() == pytest.approx(signal.numpy(), abs=1e-12)
