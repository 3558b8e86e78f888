"""Fitting another skeleton's motion, and the training set made from it."""

from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.skeleton import JOINT, JOINT_NAMES, PARENTS
from humor_backend.core.errors import HumorError
from humor_backend.core.rotations import X, Z, length, matrix_to_rotvec, rotvec_to_matrix
from humor_backend.formats.bvh import read_bvh
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.rigging.calibration import calibrate
from humor_backend.rigging.from_skeleton import fit_pose, take_from_skeleton
from humor_backend.rigging.skeleton_motion import SkeletonMotion
from humor_backend.rigging.source_motion import source_motion
from humor_backend.training import mocap
from humor_backend.training.mocap import list_clips, load_clips
from make_sample import walk
from scipy.spatial.transform import Rotation

WALK = walk()
SPLITS = ("train", "validation", "test")


def as_foreign_skeleton(take, scale=1.0, tilt=0.0, floor=0.0):
    """The take in another unit and up axis, with arbitrary bone frames."""
    world = rotvec_to_matrix(tilt * X)
    offsets = take.rest_joints - take.rest_joints[[0, *PARENTS[1:]]]
    return SkeletonMotion(
        JOINT_NAMES,
        PARENTS,
        scale * offsets @ world.T,
        scale * (take.joints + floor * Z) @ world.T,
        world @ take.world_rotations @ Rotation.random(52, random_state=0).as_matrix(),
        take.times,
    )


def errors(fitted, truth=WALK):
    return length(fitted.joints - truth.joints)[:, :22]


@pytest.mark.parametrize(
    "scale, tilt, floor", [(1, 0, 0), (100, -np.pi / 2, 0.1), (1 / 0.0254, 0, -0.2)]
)
def test_the_fit_ignores_unit_up_axis_floor_and_bone_frames(scale, tilt, floor):
    fitted = take_from_skeleton(as_foreign_skeleton(WALK, scale, tilt, floor))
    assert errors(fitted).mean() < 0.015
    assert fitted.shape.height == pytest.approx(WALK.shape.height, abs=0.03)
    assert (fitted.contacts == WALK.contacts)[:, :2].mean() > 0.9


def test_a_marker_glitch_is_repaired():
    root = WALK.root.copy()
    root[40] += 0.3 * X
    assert (
        errors(take_from_skeleton(as_foreign_skeleton(replace(WALK, root=root))))[40].mean() < 0.02
    )


def test_a_leading_reference_pose_is_dropped_and_noted():
    root = WALK.root.copy()
    root[0, :2] = 0
    fitted = take_from_skeleton(as_foreign_skeleton(replace(WALK, root=root)))
    assert np.array_equal(fitted.times, WALK.times[1:])
    assert "reference pose" in fitted.notes[0]


@pytest.mark.parametrize("frames", [1, 2, 5])
def test_very_short_motions_are_fitted(frames):
    short = WALK.resampled(WALK.times[:frames])
    assert errors(take_from_skeleton(as_foreign_skeleton(short)), short).mean() < 0.05


def test_a_folder_is_fitted_once_at_the_training_rate(tmp_path, monkeypatch):
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    write_bvh(walk(rate=60), tmp_path / "Walk.BVH")
    (first,) = load_clips(tmp_path, "train")
    assert first.name == "Walk" and first.on_level_floor
    assert np.allclose(np.diff(first.take.times), 1 / 30)
    monkeypatch.setattr(mocap, "read_bvh", None)
    assert np.array_equal(load_clips(tmp_path, "train")[0].take.joints, first.take.joints)


INDEX = "clip,subject,split,frames\na,Zoë,train,900\nb,Al,train,20\nc,Bo,test,50\n"


def listed(folder, index, encoding="utf-8"):
    for name in "abcd":
        (folder / f"{name}.bvh").touch()
    (folder / "index.csv").write_bytes(index.encode(encoding))
    return [[(e.name, e.subject, e.size) for e in list_clips(folder, split)] for split in SPLITS]


@pytest.mark.parametrize(
    "index, encoding",
    [
        (INDEX, "utf-8-sig"),
        (INDEX.replace(",", ";").replace("\n", "\r\n"), "cp1252"),
        (INDEX.replace(",", "\t"), "utf-16"),
        (INDEX.replace(",", " | "), "utf-8"),
        (
            "Our clips\n\n" + INDEX.replace("clip", " Clip").replace("test", "TEST") + ",,,\n",
            "utf-8",
        ),
        (INDEX.replace("900", "900.0") + INDEX, "utf-8"),
        (INDEX.replace("900", '"0,900"').replace("20", "0 020"), "utf-8"),
    ],
    ids=["mark", "semicolons", "tabs", "bars", "title", "pasted twice", "thousands"],
)
def test_an_index_reads_the_same_however_it_was_saved(tmp_path, index, encoding):
    expected = [[("a", "Zoë", 900)], [("b", "Al", 20)], [("c", "Bo", 50)]]
    assert listed(tmp_path, index, encoding) == expected


@pytest.mark.parametrize(
    "index, message",
    [
        (INDEX + "e,Al,train,1", "'e', which has no BVH"),
        (INDEX + "d,Al,exam,1", "split 'exam'"),
        (INDEX + "a,Zoë,test,900", "'a' twice"),
        (INDEX + "d,Al,test,1", "'Al' .* test and train"),
        (INDEX.replace("clip", "file"), "no column named 'clip'"),
    ],
)
def test_a_bad_index_is_explained(tmp_path, index, message):
    with pytest.raises(HumorError, match=rf"index\.csv: .*{message}"):
        listed(tmp_path, index)


@pytest.mark.parametrize(
    "rate, smooth", [("12", False), ("12,0", False), ("24.0", True), ("", True)]
)
def test_the_index_tells_which_clips_are_too_coarse_for_accelerations(tmp_path, rate, smooth):
    write_bvh(WALK, tmp_path / "a.bvh")
    (tmp_path / "index.csv").write_text(f"clip;rate\na;{rate}\n")
    assert load_clips(tmp_path, "train")[0].smooth == smooth


def test_validation_has_some_of_the_rare_motion_and_training_most(shared_data):
    for word in ("flip", "crawl"):
        train, validation = (
            sum(word in entry.description.lower() for entry in list_clips(shared_data, split))
            for split in SPLITS[:2]
        )
        assert 0 < validation < train


@pytest.mark.parametrize("family", ["asf", "cgspeed", "daz", "accad"])
def test_the_arms_lie_where_the_sources_do_without_a_shrug(shared_data, family):
    entries = [e for e in list_clips(shared_data, "train") if e.family == family]
    misses, collars = [], []
    for entry in sorted(entries, key=lambda e: abs(e.size - 200))[:4]:
        source = source_motion(read_bvh(entry.path))
        take = fit_pose(source, calibrate([source]))
        arms = [name for name in source.positions if name.endswith(("shoulder", "elbow", "wrist"))]
        misses += [length(take.joints[:, JOINT[n]] - source.positions[n]).mean() for n in arms]
        collars.append(length(matrix_to_rotvec(take.rotations[:, JOINT["left_collar"]])).mean())
    assert np.mean(misses) < 0.015
    assert np.degrees(np.mean(collars)) < 8


def test_the_splits_share_no_subject(shared_data):
    subjects = [{entry.subject for entry in list_clips(shared_data, split)} for split in SPLITS]
    assert all(subjects)
    assert len(set().union(*subjects)) == sum(map(len, subjects))


@pytest.mark.parametrize("family", ["asf", "cgspeed", "daz", "accad"])
def test_each_family_of_captured_skeletons_stands_on_the_floor(shared_data, family):
    entries = list_clips(shared_data, "train")
    walks = [e for e in entries if e.family == family and "walk" in e.description.lower()]
    take = take_from_skeleton(read_bvh(min(walks, key=lambda e: abs(e.size - 200)).path))
    planted = take.contacts[:, :2] > 0.5
    assert 1.4 < take.shape.height < 2.1
    assert planted.mean() > 0.2
    assert np.median(np.abs(take.contact_points[:, :2, 2][planted])) < 0.03
