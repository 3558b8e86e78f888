"""What is done to fitted clips before the networks learn from them."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from humor_backend.body.mesh import skin, with_relaxed_hands
from humor_backend.body.proportions import SEGMENTS, stretched_joints
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.body.skeleton import JOINT
from humor_backend.core.errors import HumorError
from humor_backend.core.rotations import X, Y, Z, length, rotvec_to_matrix
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.take import Take
from humor_backend.training import banks
from humor_backend.training.bar_motion import bar_motion
from humor_backend.training.build import (
    SHIN_TO_THIGH,
    is_retargeted,
    knee_bends,
    with_corrected_build,
)
from humor_backend.training.fast_motion import faster_copies, in_flight
from humor_backend.training.floor_motion import floor_motions
from humor_backend.training.mocap import MocapClip
from humor_backend.training.motion_bank import MotionBank, bank_tables
from humor_backend.training.screening import faults, repaired, sound_ranges
from make_sample import walk

WALK = replace(walk(), rotations=walk().rotations[:, :22])
REST = rest_joints(Shape())
ANKLES = [JOINT["left_ankle"], JOINT["right_ankle"]]


def standing(frames=120):
    times = np.arange(frames) / 30
    root = REST[0] + 0.01 * np.sin(times)[:, None] * X
    contacts = np.tile([1.0] * 4 + [0.0] * 4, (frames, 1))
    return Take(times, np.tile(np.eye(3), (frames, 22, 1, 1)), root, contacts, REST, Shape())


def rotated(take, joint, rotvecs, frames=slice(None)):
    rotations = take.rotations.copy()
    rotations[frames, JOINT[joint]] @= rotvec_to_matrix(rotvecs)
    return replace(take, rotations=rotations)


def squats(straightest):
    take = standing()
    bend = np.radians(straightest + 80 * np.sin(take.times * 1.6).clip(0) ** 2)[:, None]
    for side in ("left", "right"):
        for part, share in (("hip", -0.5), ("knee", 1), ("ankle", -0.5)):
            take = rotated(take, f"{side}_{part}", share * bend * X)
    take = rotated(take, "spine3", 0.05 * take.times[:, None] * X)
    return replace(take, root=take.root + REST[ANKLES[0]] - take.joints[:, ANKLES[0]])


def jump_and_swing():
    take = standing(150)
    height = (0.45 - 9.81 / 2 * (take.times - 3) ** 2).clip(0)
    take = replace(take, root=take.root + height[:, None] * Z)
    take = replace(take, contacts=take.contacts * (height == 0)[:, None])
    return rotated(take, "left_shoulder", 1.1 * np.sin(8 * take.times)[:, None] * Z)


def clip(take, subject="a", level=True, **flags):
    return MocapClip(subject, subject, "", "", take, level, **flags)


@pytest.mark.parametrize("straightest", [4, 15, 30])
def test_a_standing_knee_comes_out_straight_and_the_feet_stay(straightest):
    source = squats(straightest)
    (take,) = with_corrected_build([source])
    bends = np.degrees(knee_bends(take))
    assert 1 < bends.min() < 7
    assert bends.max() > np.degrees(knee_bends(source)).max() - 8
    assert length(take.joints - source.joints)[:, [*ANKLES, JOINT["left_foot"]]].max() < 0.005


def test_a_performer_who_only_crouches_in_one_clip_still_crouches():
    crouching = with_corrected_build([squats(5), squats(30)])[1]
    assert np.degrees(knee_bends(crouching)).min() > 27


def test_a_stock_skeleton_gets_a_persons_proportions():
    scales = {"thigh": 0.93, "shin": 1.05, "shoulder_width": 0.64}
    rest = stretched_joints(REST, np.log([scales.get(name, 1) for name in SEGMENTS]))
    source = replace(squats(20), rest_joints=rest)
    (take,) = with_corrected_build([source])
    thigh, shin = length(np.diff(take.rest_joints[[1, 4, 7]], axis=0))
    assert is_retargeted(source) and not is_retargeted(take) and not is_retargeted(WALK)
    assert shin / thigh == pytest.approx(SHIN_TO_THIGH)


@pytest.mark.parametrize(
    "take", [WALK, squats(5), jump_and_swing().select(slice(70)), WALK.select(slice(1))]
)
def test_sound_motion_is_kept_whole(take):
    assert sound_ranges(take) == [slice(0, len(take.times))]
    assert np.array_equal(repaired(take).joints, take.joints)


BROKEN = slice(50, 70)


def moved(offsets):
    root = standing().root.copy()
    root[BROKEN] += offsets
    return replace(standing(), root=root)


@pytest.mark.parametrize(
    "cause, take",
    [
        ("jump", moved(0.2 * X)),
        ("flip", rotated(standing(), "left_shoulder", 1.5 * X, BROKEN)),
        ("overbent", rotated(standing(), "left_elbow", -3.1 * Z, BROKEN)),
        ("twisted leg", rotated(standing(), "right_hip", 2.5 * Z, BROKEN)),
        (
            "twisted arm",
            rotated(rotated(standing(), "left_shoulder", 1.4 * Y), "left_shoulder", 3 * X, BROKEN),
        ),
        ("under the floor", moved(-0.3 * Z)),
        ("frozen", moved(REST[0] - standing().root[BROKEN])),
        ("gliding", moved(0.04 * np.arange(20)[:, None] * Y)),
    ],
)
def test_a_broken_range_is_cut_out_and_the_rest_kept(cause, take):
    assert faults(take)[cause][49:71].any()
    before, after = sound_ranges(take)
    assert before.start == 0 and 40 < before.stop <= 51
    assert 69 <= after.start < 80 and after.stop == 120


@pytest.mark.parametrize("joint", ["left_ankle", "head"])
def test_a_flipped_foot_or_head_is_repaired_and_not_cut(joint):
    take = repaired(rotated(standing(), joint, 3 * Z, BROKEN))
    assert np.allclose(take.rotations, standing().rotations, atol=1e-6)


def test_a_swimmer_is_lifted_clear_of_the_floor():
    take = repaired(replace(WALK, root=WALK.root - 1.5 * Z))
    assert take.joints[..., 2].min() > 0.2 and not take.contacts.any()


def test_a_faster_copy_swings_faster_and_falls_as_before():
    source = jump_and_swing()
    (fast,) = faster_copies(source, np.random.default_rng(0))
    swings = [length(np.diff(t.joints[:40, JOINT["left_wrist"]], axis=0)) for t in (source, fast)]
    assert swings[1].max() > 1.25 * swings[0].max()
    flight = in_flight(fast)
    assert 2 * np.polyfit(fast.times[flight], fast.root[flight, 2], 2)[0] == pytest.approx(
        -9.81, rel=0.01
    )
    assert not faster_copies(squats(5), np.random.default_rng(0))


def test_synthetic_floor_motion_rests_on_the_floor_on_every_side():
    takes = floor_motions(8, 240, np.random.default_rng(0))
    for take in takes:
        assert sound_ranges(take) == [slice(0, 240)]
        some = replace(take, rotations=with_relaxed_hands(take.rotations)).select(slice(0, 240, 40))
        vertices = skin(rest_vertices(Shape()), REST, some.joints, some.world_rotations)
        assert np.abs(vertices[..., 2].min(1)).max() < 0.03
    low = np.concatenate([take.rotations[take.root[:, 2] < 0.22, 0, 2] for take in takes])
    back, front, side, seat = -low[:, 1], low[:, 1], np.abs(low[:, 0]), low[:, 2]
    assert all((upward > 0.8).sum() > 30 for upward in (back, front, side, seat))


@pytest.mark.parametrize("seed", range(3))
def test_synthetic_hands_stay_on_the_bar(seed):
    take = bar_motion(1800, np.random.default_rng(seed))
    assert np.ptp(take.joints[:, [JOINT["left_wrist"], JOINT["right_wrist"]]], axis=0).max() < 0.002
    assert np.ptp(take.root[:, 2]) > 0.2 and take.joints[..., 2].min() > 0


def test_rare_poses_are_drawn_more_often_than_they_occur():
    torch.manual_seed(0)
    inverted = rotated(standing(30), "pelvis", np.pi * X)
    batch = MotionBank([clip(standing(2970)), clip(inverted)]).sample(3000, 2)
    assert 0.05 < (batch.rotations[:, 0, 0, 2, 2] < 0).float().mean() < 0.15


def test_windows_tell_what_their_source_is_good_for_and_can_be_chosen_by_it():
    torch.manual_seed(0)
    giant = replace(WALK, rest_joints=stretched_joints(REST, np.eye(9)[SEGMENTS.index("shin")]))
    coarse = clip(giant, "b", False, smooth=False, own_build=False)
    tables = bank_tables([clip(WALK), coarse])
    bank = MotionBank.from_tables(tables)
    batch = bank.sample(200, 4)
    assert 0.2 < batch.smooth.float().mean() < 0.8 and torch.equal(batch.smooth, batch.firm_feet)
    assert batch.log_scales[:, SEGMENTS.index("shin")].max() < 0.25
    assert bank.sample(200, 4, smooth_only=True).smooth.all()
    assert MotionBank.from_tables(tables, level_only=True).sample(200, 4).smooth.all()


def test_retimed_windows_keep_gravity():
    torch.manual_seed(0)
    height = MotionBank([clip(jump_and_swing())]).sample(100, 40, slow_fraction=0).root[..., 2]
    high = height[:, 1:-1] > REST[0, 2] + 0.35
    gravity = -900 * height.diff(n=2)[high]
    assert len(gravity) > 50 and (gravity / 9.81 - 1).abs().max() < 0.15


def test_a_bank_is_built_once_and_again_if_its_cache_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    write_bvh(walk(), tmp_path / "walk.bvh")
    first = banks.load_bank(tmp_path, "train")
    assert first.lengths.sum() > len(WALK.times)
    for path in (tmp_path / "cache").rglob("*.npz"):
        path.write_bytes(path.read_bytes()[:1000])
    assert torch.equal(banks.load_bank(tmp_path, "train").quaternions, first.quaternions)
    with pytest.raises(HumorError, match="No usable motion"):
        banks.load_bank(tmp_path, "test")
    monkeypatch.setattr(banks, "body_clips", None)
    assert torch.equal(banks.load_bank(tmp_path, "train").quaternions, first.quaternions)
