from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.shape import Shape
from humor_backend.body.skeleton import JOINT_NAMES
from humor_backend.core.errors import HumorError
from humor_backend.core.rotations import rotvec_to_matrix
from humor_backend.formats.bvh import read_bvh
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.formats.motions import read_motion
from humor_backend.formats.own_bvh import FILE_FROM_WORLD, own_take
from humor_backend.motion.rescale import copied
from humor_backend.rigging.from_skeleton import take_from_skeleton
from made_takes import swaying_take
from make_sample import walk
from scipy.spatial.transform import Rotation


def written(take, folder):
    write_bvh(take, folder / "take.bvh")
    motion = read_bvh(folder / "take.bvh")
    x, y, z = motion.positions[:, [motion.names.index(name) for name in JOINT_NAMES]].T
    return motion.times, np.stack([x, -z, y]).T


def channels(folder):
    lines = (folder / "take.bvh").read_text().split("Frame Time")[1].splitlines()
    return np.loadtxt(lines[1:])


@pytest.mark.parametrize("frames, rate", [(1, 30), (2, 30), (40, 24), (40, 30000 / 1001)])
def test_any_rotations_read_back_in_metres_with_y_up(tmp_path, frames, rate):
    take = swaying_take("humor_backend", 5 + np.arange(frames) / rate)
    rotations = Rotation.random(frames * 52, random_state=0).as_matrix()
    take = replace(take, rotations=rotations.reshape(frames, 52, 3, 3))
    times, joints = written(take, tmp_path)
    assert np.abs(joints - take.joints).max() < 1e-4
    assert np.allclose(times, take.times - 5)


def test_right_angles_read_back(tmp_path):
    take = swaying_take("humor_backend", np.arange(24) / 30)
    cube = Rotation.create_group("O").as_matrix()
    take = replace(take, rotations=np.repeat(cube[:, None], 52, 1))
    assert np.abs(written(take, tmp_path)[1] - take.joints).max() < 1e-4


def test_angles_stay_continuous_through_full_rotations_about_any_axis(tmp_path):
    take = swaying_take("humor_backend", np.arange(200) / 30)
    axes = np.eye(3)[np.arange(52) % 3]
    take = replace(take, rotations=rotvec_to_matrix(3 * take.times[:, None, None] * (axes + 0.02)))
    write_bvh(take, tmp_path / "take.bvh")
    assert np.abs(np.diff(channels(tmp_path), axis=0)).max() < 8


def test_a_gap_is_filled_and_wavering_times_keep_their_frames(tmp_path):
    even = np.arange(300) / 30
    for uneven in (np.delete(even, range(20, 30)), even.round(3)):
        times, joints = written(swaying_take("humor_backend", uneven), tmp_path)
        assert np.allclose(times, even, atol=1e-3)
        assert np.abs(joints[50] - swaying_take("humor_backend", even).joints[50]).max() < 0.01


def test_a_written_walk_is_fitted_back_to_itself(tmp_path):
    take = walk()
    write_bvh(take, tmp_path / "take.bvh")
    fitted = take_from_skeleton(read_bvh(tmp_path / "take.bvh"))
    assert np.linalg.norm(fitted.joints - take.joints, axis=-1)[:, :22].mean() < 0.015


def test_failures_leave_no_file(tmp_path):
    with pytest.raises(HumorError, match="cannot be written"):
        write_bvh(walk(), tmp_path / "missing" / "take.bvh")
    with pytest.raises(HumorError, match="limit"):
        write_bvh(swaying_take("humor_backend", [0, 0.01, 0.02, 1e6]), tmp_path / "take.bvh")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("shape", [Shape(), Shape(1.2, age=0.3), Shape(2.0, gender=0, weight=1)])
def test_our_own_file_comes_back_as_it_was(tmp_path, shape):
    take = copied(walk(1.0), shape)
    write_bvh(take, tmp_path / "take.bvh")
    again = read_motion(tmp_path / "take.bvh")
    assert np.abs(again.joints - take.joints).max() < 1e-4
    assert again.shape.height == pytest.approx(shape.height, abs=0.04)
    assert again.contacts[:, :4].max(1).mean() > 0.8


def test_our_skeleton_in_other_axes_or_units_is_fitted_like_any_other(tmp_path):
    write_bvh(walk(0.2), tmp_path / "take.bvh")
    motion = read_bvh(tmp_path / "take.bvh")
    for change in (100 * np.eye(3), FILE_FROM_WORLD):
        positions = {name: getattr(motion, name) @ change for name in ("offsets", "positions")}
        assert own_take(replace(motion, **positions)) is None


def test_jitter_does_not_tip_the_feet_of_a_fitted_skeleton(tmp_path):
    take = walk(4.0)
    noise = rotvec_to_matrix(np.random.default_rng(0).normal(0, 0.05, take.joints.shape))
    write_bvh(noisy := replace(take, rotations=take.rotations @ noise), tmp_path / "take.bvh")
    fitted = take_from_skeleton(read_bvh(tmp_path / "take.bvh"))
    ours, true = (np.diff(t.contact_points[:, [0, 2], 2]).mean() for t in (fitted, noisy))
    assert ours == pytest.approx(true, abs=0.02)
