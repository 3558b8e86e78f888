import json
import zipfile

import numpy as np
import pytest
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.shape import Shape, rest_joints
from humor_backend.body.skeleton import KEYPOINT, KEYPOINT_NAMES
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.formats.keypoints import series
from humor_backend.perception.sources import read_observations
from hypothesis import given, settings
from hypothesis import strategies as st

# Indices into our keypoints, from OpenPose's own tables. -1 is a point that we have no use for.
BODY_25 = [0, -1, 6, 8, 10, 5, 7, 9, -1, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3, 17, 18, 19, 20, 21, 22]
BODY_25B = [*range(17), -1, -1, *range(17, 23)]
COCO = [0, -1, 6, 8, 10, 5, 7, 9, 12, 14, 16, 11, 13, 15, 2, 1, 4, 3]
KNOWN = Options(fps=10, size=(1280, 720))


def person(x=400.0, scale=300.0):
    joints = rest_joints(Shape())
    points = joints[KEYPOINT_JOINTS] + keypoint_offsets(joints)
    return np.c_[x + scale * points[:, 0], 650 - scale * points[:, 2], np.full(23, 0.8)]


def frame(*people, order=BODY_25):
    listed = ([p[i] if i >= 0 else p[[5, 6]].mean(0) for i in order] for p in people)
    entries = [{"pose_keypoints_2d": np.ravel(points).tolist()} for points in listed]
    return json.dumps({"version": 1.3, "people": entries})


def write(folder, frames, name="clip_{:012d}_keypoints.json", encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    for number, text in frames.items() if isinstance(frames, dict) else enumerate(frames):
        (folder / name.format(number)).write_text(text, encoding=encoding)
    return folder


def walk(count=12):
    return [frame(person(400 + 5 * n)) for n in range(count)]


def noses(path, options=KNOWN):
    return read_observations(path, options).keypoints.pixels[:, 0, 0].round().tolist()


def refusal(path, options=KNOWN):
    with pytest.raises(HumorError) as caught:
        read_observations(path, options)
    assert "\n" not in str(caught.value) and str(path) in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(("order", "named"), [(BODY_25, ""), (BODY_25B, "25B"), (COCO, "COCO")])
@pytest.mark.parametrize("legs_hidden", [False, True])
def test_each_layout_gives_the_same_points(tmp_path, order, named, legs_hidden):
    points = person()
    if legs_hidden:
        points[KEYPOINT["left_knee"] :] = 0
    found = read_observations(write(tmp_path, [frame(points, order=order)] * 2), KNOWN)
    points[[index not in order for index in range(23)]] = 0
    np.testing.assert_allclose(found.keypoints.pixels[1], points[:, :2])
    np.testing.assert_allclose(found.keypoints.confidence[1], points[:, 2])
    assert named in "".join(found.notes) and bool(found.notes) == bool(named)


@pytest.mark.parametrize(
    "order", [list(range(21)), *(np.random.default_rng(n).permutation(BODY_25) for n in range(8))]
)
def test_an_unknown_layout_is_refused(tmp_path, order):
    assert "not in the order" in refusal(write(tmp_path, [frame(person(), order=order)] * 2))


def test_a_folder_a_file_in_it_its_parent_and_a_zip_agree(tmp_path):
    folder = write(tmp_path / "clip", walk(), "Take 2.{}.JSON", "utf-16")
    (folder / "notes.txt").write_text("filmed on Monday")
    (folder / "settings1.json").write_text("{}")
    (folder / "._Take 2.3.JSON").write_bytes(b"\0\5\x16\7")
    (folder / "Take 2.3 - Copy.JSON").write_text(frame(person(900)))
    with zipfile.ZipFile(tmp_path / "packed.bin", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"deep/clip/{file.name}")
    for path in (folder, folder / "Take 2.10.JSON", tmp_path, tmp_path / "packed.bin"):
        assert noses(path) == list(range(400, 460, 5))


def test_two_clips_need_a_choice(tmp_path):
    write(write(tmp_path, walk(), "a_{}.json"), [frame(person(700))] * 5, "b_{}.json")
    assert "several clips" in refusal(tmp_path)
    assert noses(tmp_path / "b_2.json") == [700] * 5


def test_empty_frames_and_missing_files_keep_their_time(tmp_path):
    seen = frame(person())
    found = read_observations(write(tmp_path, {30: seen, 32: frame(), 34: seen, 38: seen}), KNOWN)
    np.testing.assert_allclose(found.times, [0, 0.2, 0.4, 0.6, 0.8])
    assert found.keypoints.confidence.any(1).tolist() == [True, False, True, False, True]
    assert found.notes == ("The files of 1 of 5 frames are missing.",)


def test_the_range_keeps_the_sources_clock(tmp_path):
    options = Options(fps=10, start=0.3, end=0.5)
    found = read_observations(write(tmp_path, walk()), options)
    np.testing.assert_allclose(found.times, [0.3, 0.4, 0.5])
    assert noses(tmp_path, options) == [415, 420, 425]
    assert "between 0 and 1.10 s" in refusal(tmp_path, Options(fps=10, start=5))


def test_what_is_assumed_is_said(tmp_path):
    found = read_observations(write(tmp_path, walk()), Options())
    width, height = found.keypoints.image_size
    assert found.times[3] == pytest.approx(0.1)
    assert (found.keypoints.pixels < (width, height)).all()
    assert "30 frames a second" in found.notes[0] and f"{width}x{height}" in found.notes[1]


@pytest.mark.parametrize("seed", range(3))
def test_the_larger_of_two_who_cross_is_followed(tmp_path, seed):
    random, frames = np.random.default_rng(seed), []
    for n in range(60):
        people = [person(300 + 10 * n), person(895 - 10 * n, 280)][10 <= n < 15 :]
        frames.append(frame(*random.permutation(people)))
    found = read_observations(write(tmp_path, frames), Options(fps=30, size=(1280, 720)))
    expected = [0 if 10 <= n < 15 else 300 + 10 * n for n in range(60)]
    np.testing.assert_allclose(found.keypoints.pixels[:, 0, 0], expected, atol=0.5)
    assert "several people" in found.notes[0]


def test_a_person_who_returns_is_followed_again_and_a_bystander_never(tmp_path):
    small = person(640, 120)
    frames = [frame(small, person(300))] * 8 + [frame(small)] * 15 + [frame(person(900), small)] * 6
    assert noses(write(tmp_path, frames)) == [300] * 8 + [0] * 15 + [900] * 6


def test_normalised_points_get_the_image_size_or_an_assumed_one(tmp_path):
    write(tmp_path, [frame(person() / [1280, 720, 1])] * 2)
    assert noses(tmp_path) == [400, 400]
    assert "1920x1080 was assumed" in read_observations(tmp_path, Options(fps=10)).notes[0]


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ({}, "holds no frames"),
        (walk(1), "single frame"),
        ([frame()] * 3, "no person"),
        ([*walk(3), walk(1)[0][:90]], "003_keypoints.json' is cut off"),
        ([*walk(3), ""], "003_keypoints.json' is cut off"),
        ([*walk(3), frame(person(), order=COCO)], "18 and 25 points"),
        (dict(zip([0, 33, 67, 100], walk(4), strict=True)), "do not count frames"),
        (dict(zip([0, 1, 2, 10**12], walk(4), strict=True)), "do not count frames"),
        ([frame(person(1500))] * 2, "outside an image of 1280x720"),
    ],
)
def test_bad_clips_name_their_cause(tmp_path, frames, cause):
    assert cause in refusal(write(tmp_path, frames))


def test_a_cut_off_zip_and_the_limits(tmp_path, monkeypatch):
    path = tmp_path / "clip.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, text in enumerate(walk(3)):
            archive.writestr(f"{number}.json", text + " " * 2**22 * (number == 2))
    assert "over 4 MB" in refusal(path)
    monkeypatch.setattr(series, "MAX_FILES", 2)
    assert "over 2 files" in refusal(path)
    path.write_bytes(path.read_bytes()[:500])
    assert "cut-off zip" in refusal(path)


_VALUES = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=9) | st.dictionaries(st.just("pose_keypoints_2d"), inner)
    ),
)


@settings(max_examples=60)
@given(_VALUES)
def test_any_json_gives_finite_points_or_a_clear_error(tmp_path_factory, people):
    folder = write(tmp_path_factory.mktemp("clip"), [*walk(2), json.dumps({"people": people})])
    try:
        keypoints = read_observations(folder, KNOWN).keypoints
    except HumorError as error:
        assert str(folder) in str(error)
    else:
        assert keypoints.pixels.shape == (3, 23, 2) and np.isfinite(keypoints.pixels).all()


@pytest.mark.parametrize(
    ("name", "frames"), [("body25_a", 441), ("body25_b", 411), ("body25b_balance_cam01", 100)]
)
def test_real_clips_show_one_upright_person(shared_data, name, frames):
    found = read_observations(shared_data / f"keypoints/openpose_{name}.zip", Options()).keypoints
    assert len(found.pixels) == frames
    column = [KEYPOINT_NAMES.index(f"left_{part}") for part in ("eye", "hip", "knee", "ankle")]
    seen = found.pixels[found.confidence[:, column].all(1)][:, column]
    assert len(seen) > 0.7 * frames and (np.diff(np.median(seen[..., 1], 0)) > 0).all()
    hips = found.pixels[found.confidence[:, column[1]] > 0, column[1]]
    assert np.abs(np.diff(hips, axis=0)).max() < 60
