from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from humor_backend.core.atomic import atomic_write
from humor_backend.core.errors import HumorError
from humor_backend.formats.npz import read_take, take_to_arrays, write_take
from made_takes import swaying_take

TAKE = swaying_take("humor_backend", [0.5, 0.6, 0.75], source="clips/Zoë 走る.mp4")
TAKE = replace(TAKE, observed=np.array([1, 0.25, 0]), method="humor")


def test_a_take_comes_back_whole(tmp_path):
    write_take(TAKE, tmp_path / "take.npz")
    back = read_take(tmp_path / "take.npz")
    for name in ("times", "rotations", "root", "contacts", "rest_joints", "observed", "joints"):
        assert np.allclose(getattr(back, name), getattr(TAKE, name), atol=1e-6), name
    for name in ("shape", "source", "method", "notes"):
        assert getattr(back, name) == getattr(TAKE, name)
    assert back.camera.image_size == TAKE.camera.image_size
    assert np.allclose(back.camera.project(TAKE.joints), TAKE.camera.project(TAKE.joints))
    assert np.allclose(np.load(tmp_path / "take.npz")["joints"], back.joints, atol=1e-5)


def test_what_is_optional_may_be_absent(tmp_path):
    write_take(replace(TAKE, camera=None, observed=None, notes=()), tmp_path / "take.NPZ")
    back = read_take(tmp_path / "take.NPZ")
    assert (back.camera, back.observed, back.notes) == (None, None, ())


def test_resampling_carries_how_well_frames_were_seen():
    assert np.allclose(TAKE.resampled(np.array([0.55, 9])).observed, [0.625, 0])


@pytest.mark.parametrize(
    "key, value, message",
    [
        ("format_version", 2, "version 2.*Update"),
        ("rotations", None, "lacks 'rotations'"),
        ("rotations", np.zeros((3, 52, 4)), "'rotations'"),
        ("times", [0, 1, 1], "'times'"),
        ("times", [], "'times'"),
        ("times", ["a", "b", "c"], "'times'"),
        ("joints", np.full((3, 52, 3), np.nan), "'joints'"),
        ("joints", np.full((3, 52, 3), 1e300), "'joints'"),
        ("rest_joints", np.zeros((52, 3)), "'rest_joints'"),
        ("contacts", np.zeros((2, 8)), "'contacts'"),
        ("contacts", np.full((3, 8), 7), "'contacts'"),
        ("observed", [0, 1, -1], "'observed'"),
        ("uncertainty", np.full((3, 22), -0.1), "'uncertainty'"),
        ("uncertainty", np.full((3, 22), np.nan), "'uncertainty'"),
        ("uncertainty", np.zeros((3, 52)), "'uncertainty'"),
        ("shape", [9, 0, 0, 0, 0, 0], "'shape'"),
        ("focal_px", 0, "'focal_px'"),
        ("image_size", [0, 0], "'image_size'"),
        ("world_from_camera", np.zeros((4, 4)), "'world_from_camera'"),
        ("times", np.array([{}], object), "lacks 'times'"),
    ],
)
def test_a_bad_entry_is_named(tmp_path, key, value, message):
    arrays = take_to_arrays(TAKE) | {key: value}
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(HumorError, match=rf"bad\.npz: .*{message}"):
        read_take(tmp_path / "bad.npz")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damaged_bytes_are_refused_or_harmless(tmp_path, save):
    path, random = tmp_path / "take.npz", np.random.default_rng(0)
    save(path, **take_to_arrays(TAKE))
    whole, refused = path.read_bytes(), 0
    for trial in range(300):
        data = bytearray(whole[: random.integers(len(whole))] if trial < 20 else whole)
        if trial >= 20:
            # Half of the damage hits the archive's directory, at its end.
            data[-random.integers(1, 1000 if trial % 2 else len(data))] = random.integers(256)
        path.write_bytes(data)
        try:
            assert np.allclose(read_take(path).joints, TAKE.joints, atol=1e-5)
        except HumorError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
            refused += 1
    assert refused > 100


def test_a_missing_file_a_folder_and_an_oversized_take_are_refused(tmp_path, monkeypatch):
    for path in (tmp_path / "missing.npz", tmp_path):
        with pytest.raises(HumorError, match="cannot be read"):
            read_take(path)
    write_take(TAKE, tmp_path / "take.npz")
    monkeypatch.setattr("humor_backend.formats.arrays.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(HumorError, match="limit"):
        read_take(tmp_path / "take.npz")


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "take.npz"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_writing_to_a_folder_or_into_a_missing_one_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("folder").mkdir()
    for path in ("missing/take.npz", "folder", "."):
        with pytest.raises(HumorError, match="cannot be written"):
            write_take(TAKE, Path(path))
    assert [file.name for file in tmp_path.rglob("*")] == ["folder"]
