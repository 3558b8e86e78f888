"""Detail, cleaning and Re-solve, on the sample's walk with the shipped networks."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cleaning import figures, filtered, spoiled
from editing import EDITORS
from editing import figures as edit_figures
from humor_backend import cli
from humor_backend.body.skeleton import JOINT
from humor_backend.cleanup.clean import clean
from humor_backend.cleanup.coarse import coarse_take
from humor_backend.cleanup.detail import with_detail
from humor_backend.cleanup.edits import ContactEdit, Edits
from humor_backend.cleanup.resolve import resolve
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.core.rotations import rotvec_to_matrix
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.formats.npz import read_take
from humor_backend.reconstruct.fit import fit_observations
from walk_seen import filmed_walk, joint_error, largest_jerk, true_walk


def planted_slide(take):
    down = take.contacts[:, :2] > 0.5
    steps = np.linalg.norm(np.diff(take.contact_points[:, :2], axis=0), axis=-1)
    return steps[down[1:] & down[:-1]].mean()


@cache
def trembling():
    take = true_walk(4.0)
    rotations = take.rotations.copy()
    tremble = 0.2 * np.sin(2 * np.pi * 7 * take.times)[:, None] * [0, 0, 1]
    rotations[:, JOINT["left_elbow"]] @= rotvec_to_matrix(tremble)
    take = replace(take, rotations=rotations)
    return take, coarse_take(take)


def test_detail_fades_a_tremble_out_and_keeps_the_walk_and_the_lock():
    take, coarse = trembling()
    takes = [with_detail(take, coarse, detail) for detail in (0, 0.5, 1)]
    wrists = [np.diff(t.joints[:, JOINT["left_wrist"]], 2, axis=0).std() for t in takes]
    assert np.array(wrists) / wrists[2] == pytest.approx([0.05, 0.5, 1], abs=0.08)
    assert takes[2] is take
    assert joint_error(takes[0], take) < 0.04
    assert max(map(planted_slide, takes)) < 5e-4


def test_meva_leaves_no_seam_between_its_windows():
    take = fit_observations(filmed_walk(6.0, noise=2), Options("meva"))
    jerks, joins = largest_jerk(take), np.isin(np.arange(1, 179) % 30, (29, 0))
    assert jerks[joins].mean() < 1.25 * jerks[~joins].mean()
    assert jerks.max() < 2 * largest_jerk(true_walk(6.0)).max()


def test_cleaning_beats_a_filter_and_plants_the_feet():
    truth = true_walk(4.0)
    noisy = spoiled(truth, 0)
    noisy.rotations[50, JOINT["right_shoulder"]] = np.eye(3)
    cleaned = clean(noisy)
    best = min(figures([filtered(noisy, 2, hertz)], [truth])["joints_mm"] for hertz in (2, 3, 4))
    assert figures([cleaned], [truth])["joints_mm"] < best
    assert planted_slide(cleaned) < 5e-4
    assert ((cleaned.contacts > 0.5) == (truth.contacts > 0.5))[:, :4].mean() > 0.85
    assert np.linalg.norm(cleaned.joints[50] - truth.joints[50], axis=-1).max() < 0.1


def test_cleaning_leaves_a_clean_clip_and_finds_the_floor_of_a_raised_one():
    truth = true_walk(2.0)
    assert joint_error(clean(truth), truth) < 0.01
    assert joint_error(clean(replace(truth, root=truth.root + 0.3 * np.eye(3)[2])), truth) < 0.01


@pytest.mark.parametrize("frames", [1, 2, 5, 9])
def test_any_length_is_cleaned(frames):
    truth = true_walk(2.0).select(slice(frames))
    assert joint_error(clean(truth, 0.5), truth) < 0.06


def test_the_command_cleans_a_bvh_file(tmp_path, capsys):
    write_bvh(noisy := spoiled(true_walk(2.0), 1), source := tmp_path / "noisy.bvh")
    line = ["clean", str(source), "-o", str(tmp_path / "out.npz"), "--detail"]
    assert cli.main([*line, "2"]) == 2
    assert "from 0 to 1" in capsys.readouterr().err
    assert not cli.main([*line, "0.8"])
    assert largest_jerk(read_take(tmp_path / "out.npz")).mean() < 0.2 * largest_jerk(noisy).mean()


@pytest.mark.parametrize("name", EDITORS)
def test_an_edit_is_met_and_changes_only_its_neighbourhood(name):
    take = true_walk(4.0)
    found = edit_figures(take, EDITORS[name](take, np.random.default_rng(0)))
    assert found["before"] > 20 or name == "foot freed"
    assert found["after"] < (20 if "pinned" in name else 1)
    assert found["beyond_1s"] < 1e-6
    assert found["planted_slide"] < 1


def test_edits_survive_as_text_and_one_off_the_take_is_refused():
    take = true_walk(4.0)
    pins = EDITORS["arm pinned"](take, np.random.default_rng(0)).pins
    edits = Edits((ContactEdit("left", 9, 10, True),), pins)
    again = Edits.from_json(edits.to_json())
    assert again.contacts == edits.contacts
    assert np.array_equal(again.pins[0].rotations, pins[0].rotations)
    with pytest.raises(HumorError, match="lies on no frame"):
        resolve(take, again)
