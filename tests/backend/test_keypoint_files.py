"""Every tool's keypoints give the same observations, or a message. OpenPose and TRC are apart."""

import json
import re
from dataclasses import replace

import ezc3d
import numpy as np
import pytest
from humor_backend.body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.formats.keypoints.export import write_detections
from humor_backend.perception.sources import read_observations, read_people
from humor_backend.reconstruct.job import reconstruct
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from keypoint_files import COCO, FILES, PIXELS, SEEN, SIZE, points
from walk_seen import true_walk

KNOWN = Options(fps=30, size=SIZE)
TABLES = [name for name in FILES if name.endswith(".csv")]


def saved(folder, text, encoding="utf-8"):
    """Under a name that tells nothing."""
    (folder / "points.txt").write_bytes(text.encode(encoding))
    return folder / "points.txt"


def check(found, order):
    kept = sorted(set(order))
    assert found.times == pytest.approx(SEEN.times, abs=1e-4)
    assert np.flatnonzero(found.keypoints.confidence.all(0)).tolist() == kept
    np.testing.assert_allclose(found.keypoints.pixels[:, kept], PIXELS[:, kept], atol=1e-3)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_tool_gives_the_same_points(tmp_path, name, encoding):
    text, order = FILES[name]
    check(read_observations(saved(tmp_path, text, encoding), KNOWN), order)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n\r\n"),
        lambda text: "Walk, take 2\n\n" + text.upper(),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    ],
    ids=["decimal commas", "tabs and empty rows", "a title and capitals", "quotes"],
)
def test_a_table_may_come_from_a_spreadsheet(tmp_path, name, change):
    text, order = FILES[name]
    check(read_observations(saved(tmp_path, change(text)), KNOWN), order)


@pytest.mark.parametrize(
    "arrange", [lambda p: p, lambda p: p[..., :2], lambda p: p[None], lambda p: p.reshape(-1, 51)]
)
def test_an_array_may_have_any_usual_shape(tmp_path, arrange):
    np.save(tmp_path / "points.npy", arrange(points(COCO)))
    check(read_observations(tmp_path / "points.npy", KNOWN), COCO)


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    np.save(tmp_path / "points.npy", np.array([{"a": 1}]), allow_pickle=True)
    with pytest.raises(HumorError, match=r"points\.npy"):
        read_observations(tmp_path / "points.npy", KNOWN)


def test_what_was_assumed_is_said(tmp_path):
    notes = " ".join(read_observations(saved(tmp_path, FILES["coco.json"][0]), Options()).notes)
    assert "30 frames a second were assumed" in notes
    assert "No image size is stated" in notes


def test_people_keep_apart_in_any_order_and_an_empty_frame_stays_empty(tmp_path):
    near = points(COCO)
    far = near * [0.5, 0.5, 1] + [400, 0, 0]
    entries = [
        {"image_id": f"{n}.jpg", "keypoints": person[n].ravel().tolist()}
        for n in range(len(near))
        for person in (near, far)[:: 1 if n % 2 else -1]
        if n != 5
    ]
    people = read_people(saved(tmp_path, json.dumps(entries)), KNOWN)
    there = np.arange(len(near)) != 5
    for person, truth in zip(people, (near, far), strict=True):
        assert (person.keypoints.confidence.any(1) == there).all()
        np.testing.assert_allclose(person.keypoints.pixels[there, :17], truth[there, :, :2])


def test_our_own_detections_are_read_back_with_a_correction(tmp_path):
    hint = np.random.default_rng(0).normal(0, 0.3, (*PIXELS.shape[:2], 3))
    seen = replace(SEEN, keypoints=replace(SEEN.keypoints, pixels=PIXELS, hint=hint), cuts=(0.2,))
    write_detections([seen], path := tmp_path / "own.csv", None)
    found = read_observations(path, Options())
    check(found, range(23))
    np.testing.assert_allclose(found.keypoints.hint, hint, atol=1e-4)
    assert (found.keypoints.image_size, found.cuts, found.notes) == (SIZE, (0.2,), ())
    text = path.read_text("utf-8-sig").replace(f"{PIXELS[0, 9, 0]:.4f}", "123", 1)
    assert read_observations(saved(tmp_path, text), Options()).keypoints.pixels[0, 9, 0] == 123


def write_c3d(path, joints, unit):
    file = ezc3d.c3d()
    file["parameters"]["POINT"]["RATE"]["value"] = [30]
    file["parameters"]["POINT"]["UNITS"]["value"] = [unit]
    file["parameters"]["POINT"]["LABELS"]["value"] = JOINT_NAMES[:BODY_JOINTS]
    file["data"]["points"] = np.dstack([joints, np.ones(joints.shape[:2])]).T
    file.write(str(path))


@pytest.mark.parametrize("unit", ["mm", "m"])
def test_a_c3d_file_gives_metres_whatever_unit_it_claims(tmp_path, unit):
    joints = true_walk(0.4).joints[:, :BODY_JOINTS]
    write_c3d(path := tmp_path / "walk.c3d", 1000 * joints, unit)
    found = read_observations(path, Options())
    np.testing.assert_allclose(found.markers.positions[:, :BODY_JOINTS], joints, atol=1e-5)
    assert any("millimetres" in note for note in found.notes) == (unit == "m")
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(HumorError, match="cut-off"):
        read_observations(path, Options())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" * 10_000, "nested over 64"),
        ('{"name": "settings"}', "holds no keypoints"),
        (FILES["coco.json"][0][:-40], "cut off"),
        (FILES["columns.csv"][0][:-40], "cut off in line 13"),
        (FILES["columns.csv"][0].replace("0.9", "high", 1), "line 2"),
    ],
    ids=range(5),
)
def test_a_wrong_file_is_told_why(tmp_path, text, cause):
    with pytest.raises(HumorError, match=cause):
        read_observations(saved(tmp_path, text), KNOWN)


PIECES = ["", ",", "\n", '"', "[", "]", "{", "}", "null", "-", "e999", "NaN", "é", "9" * 400, ":"]


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(position=st.floats(0, 1), removed=st.integers(0, 40), piece=st.sampled_from(PIECES))
def test_damage_is_refused_or_stays_where_it_is(tmp_path, name, position, removed, piece):
    text, order = FILES[name]
    at = int((0.2 + 0.8 * position) * len(text))
    path = saved(tmp_path, text[:at] + piece + text[at + removed :])
    try:
        found = read_observations(path, KNOWN).keypoints
    except HumorError as error:
        assert str(path) in str(error) and "\n" not in str(error)
        return
    assert np.isfinite(found.pixels).all()
    seen = found.confidence[:, None] > 0
    off = (np.abs(found.pixels[:, None] - PIXELS).max(-1) > 0.01) & seen
    assert (off.sum(-1).min(1) > 0).sum() <= 2, order


@pytest.mark.parametrize(
    "name",
    [
        *("alphapose_halpe26.json", "mmpose_3d.json", "mmpose_wholebody_signing.json"),
        *("caliscope_xy_holistic.csv", "plug_in_gait.c3d"),
    ],
)
def test_the_tools_own_files_give_a_person_on_the_floor(shared_data, name):
    take = reconstruct(shared_data / "keypoints" / name, Options("motionet", end=3))
    assert np.median(take.joints[:, JOINT["head"], 2] - take.root[:, 2]) > 0.3
    assert abs(np.quantile(take.joints[..., 2].min(1), 0.1)) < 0.06  # one walks down stairs


@pytest.mark.parametrize("lost", [1, 2, 3])
def test_names_that_have_slipped_over_their_columns_are_refused(tmp_path, lost):
    text = FILES["deeplabcut.csv"][0].replace("left_hip,", "", lost)
    with pytest.raises(HumorError, match="do not line up"):
        read_observations(saved(tmp_path, text), KNOWN)


@pytest.mark.parametrize("spelling", ["NOSE", "nose.", "\uff4eose"])
def test_one_row_may_spell_its_point_differently(tmp_path, spelling):
    text, order = FILES["rows.csv"]
    check(read_observations(saved(tmp_path, text.replace("nose", spelling, 1)), KNOWN), order)
