"""What GVHMR, WHAM, YOLO and FreeMoCap write, and files of kinds that are not read."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import zipfile
import zlib
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
import torch
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.kinematics import attached_points
from humor_backend.body.skeleton import MARKER
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.formats.keypoints.layouts import LAYOUTS
from humor_backend.formats.motions import read_motion
from humor_backend.formats.smpl import pickle_files
from humor_backend.formats.smpl.amass import read_amass
from humor_backend.formats.smpl.conventions import OURS_FROM_SMPL, rotations_to_poses
from humor_backend.formats.smpl.inert_pickle import as_array, as_table
from humor_backend.formats.smpl.pickle_files import open_pickle
from humor_backend.perception.sources import read_observations, read_people
from hypothesis import given, settings
from hypothesis import strategies as st
from keypoint_files import COCO, MEDIAPIPE, PIXELS, SIZE, points
from scipy.spatial.transform import Rotation
from walk_seen import true_walk

WALK = true_walk(0.4)
FRAMES = len(WALK.times)
Y_UP = Rotation.from_matrix(OURS_FROM_SMPL.T)
CAMERA = Rotation.from_euler("x", 190, degrees=True) * Y_UP


def smpl(world=Y_UP):
    poses = rotations_to_poses(WALK.rotations, "smpl")
    poses[:, 0] = (world * Rotation.from_rotvec(poses[:, 0])).as_rotvec()
    return poses.reshape(FRAMES, 72), world.apply(WALK.root)


def matrices(poses):
    return Rotation.from_rotvec(poses.reshape(-1, 3)).as_matrix().reshape(FRAMES, -1, 3, 3)


def gvhmr(world=Y_UP):
    def parameters(world):
        poses, trans = (torch.tensor(values).float() for values in smpl(world))
        # Slices, which share a storage and have an offset and strides in it.
        parts = {"global_orient": poses[:, :3], "body_pose": poses[:, 3:66], "transl": trans}
        return parts | {"betas": torch.zeros(10).expand(FRAMES, 10)}

    results = {"smpl_params_incam": parameters(CAMERA), "smpl_params_global": parameters(world)}
    return results | {"net_outputs": {"mask": torch.ones(2, dtype=torch.bool)}}


def wham(frames=slice(None), first=0):
    values = *smpl(CAMERA), *smpl(), np.zeros((FRAMES, 10)), first + np.arange(FRAMES)
    keys = "pose", "trans", "pose_world", "trans_world", "betas", "frame_ids"
    return {key: array[frames] for key, array in zip(keys, values, strict=True)}


class NumpyArrayWrapper:
    pass


def joblib_bytes(value, aligned=True):
    """joblib's layout: each array is a record, and then its bytes outside the pickle's frames."""
    file = io.BytesIO()

    class Pickler(pickle._Pickler):
        def save(self, value, *rest):
            if not isinstance(value, np.ndarray):
                return super().save(value, *rest)
            record = NumpyArrayWrapper()
            record.__dict__ = {"shape": value.shape, "order": "C", "dtype": value.dtype}
            record.numpy_array_alignment_bytes = 16 if aligned else None
            super().save(record)
            self.framer.commit_frame(force=True)
            if value.dtype.hasobject:
                return pickle.dump(value, file)
            padding = 16 - (file.tell() + 1) % 16
            return file.write((bytes([padding]) + b"\xff" * padding) * aligned + value.tobytes())

    Pickler(file, 4).dump(value)
    return file.getvalue()


def torch_bytes(value, **options):
    torch.save(value, file := io.BytesIO(), **options)
    return file.getvalue()


def saved(folder, content):
    """Under a name that tells nothing."""
    (path := folder / "result.bin").write_bytes(content)
    return path


def check_walk(take, frames=slice(None)):
    np.testing.assert_allclose(take.rotations[:, :22], WALK.rotations[frames, :22], atol=1e-5)
    root = WALK.root[frames]
    np.testing.assert_allclose(take.root - take.root[0], root - root[0], atol=0.015)
    assert abs(take.joints[..., 2].min()) < 0.05


@pytest.mark.parametrize(
    "dump",
    [torch_bytes, lambda v: torch_bytes(v, _use_new_zipfile_serialization=False), pickle.dumps],
)
def test_gvhmr_gives_its_motion_in_the_world(tmp_path, dump):
    take = read_motion(saved(tmp_path, dump(gvhmr())))
    check_walk(take)
    assert take.smpl.kind == "smplx" and "30 frames a second were assumed" in take.notes[0]


def test_somebody_who_lies_in_gvhmrs_world_stays_lying(tmp_path):
    take = read_motion(saved(tmp_path, torch_bytes(gvhmr(Rotation.identity()))))
    assert np.ptp(take.joints[0, :, 2]) < 0.8


@pytest.mark.parametrize("kind", [torch.half, torch.bfloat16, torch.double, torch.int64])
def test_tensors_of_any_type_and_layout(tmp_path, kind):
    tensor = torch.arange(24).to(kind).reshape(4, 6)[1:, ::2].T
    with open_pickle(saved(tmp_path, torch_bytes({"a": tensor}))) as document:
        assert as_array(as_table(document)["a"]).tolist() == tensor.tolist()


@pytest.mark.parametrize("pack", [bytes, zlib.compress, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("aligned", [True, False])
def test_wham_gives_its_motion_in_the_world(tmp_path, pack, aligned):
    person = {"names": np.array(["a", None]), "word": np.array("walk")} | wham()
    results = defaultdict(dict, {np.int64(0): person})
    check_walk(read_motion(saved(tmp_path, pack(joblib_bytes(results, aligned)))))


def test_whams_people_keep_their_frames(tmp_path):
    kept = np.r_[:4, 6:FRAMES]
    path = saved(tmp_path, joblib_bytes({0: wham(slice(5)), 3: wham(kept, first=50)}))
    take = read_amass(path, fps=25)
    check_walk(take, kept)
    np.testing.assert_allclose(take.times, (50 + kept) / 25)
    assert "2 people" in take.notes[-1]
    assert [len(person.times) for person in read_people(path, Options())] == [len(kept), 5]
    assert [len(person.times) for person in read_people(path, Options(end=1))] == [5]


def test_poses_in_a_cameras_frame_say_so_and_give_no_floor(tmp_path):
    results = gvhmr()
    del results["smpl_params_global"]
    found = read_observations(saved(tmp_path, torch_bytes(results)), Options())
    assert found.floor is None and "camera's frame" in found.notes[0]
    assert found.markers.positions[0, MARKER["head"], 2] > 1.3


@pytest.mark.parametrize(
    "arrange",
    [
        lambda m: {"global_orient": m[:, :1], "body_pose": m[:, 1:]},
        lambda m: {"global_orient": m[:, 0], "body_pose": m[:, 1:22]},
        lambda m: {"poses": m.reshape(FRAMES, 216)},
        lambda m: {"pose": m.reshape(FRAMES, 24, 9)},
        lambda m: {"pred_rotmat": m[None]},
    ],
)
def test_rotation_matrices_in_any_shape(tmp_path, arrange):
    poses, trans = smpl()
    np.savez(tmp_path / "a.npz", transl=trans, **arrange(matrices(poses)))
    check_walk(read_motion(tmp_path / "a.npz"))


def test_poses_of_a_skeleton_that_rests_with_z_up(tmp_path):
    person = {"pose_world": WALK.rotations[:, :22], "trans_world": WALK.root}
    take = read_motion(saved(tmp_path, pickle.dumps({0: person})))
    check_walk(take)
    assert any("rests with Z up" in note for note in take.notes)


def test_rotation_matrices_alone_stay_in_place(tmp_path):
    np.save(tmp_path / "a.npy", matrices(smpl()[0]))
    take = read_motion(tmp_path / "a.npy")
    np.testing.assert_allclose(take.rotations[:, :22], WALK.rotations[:, :22], atol=1e-5)
    assert any("no translation" in note for note in take.notes)


@pytest.mark.parametrize("dump", [pickle.dumps, joblib_bytes, torch_bytes])
def test_nothing_in_an_estimators_file_is_run(tmp_path, dump):
    class Touching:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    extra = {"extra": Touching(), "more": np.array([Touching()])}
    check_walk(read_motion(saved(tmp_path, dump({0: wham() | extra}))))
    assert not (tmp_path / "touched").exists()


def test_the_limits_hold_for_what_a_pickle_unpacks_to(tmp_path, monkeypatch):
    repeated = [0.0] * 1000
    for _ in range(5):
        repeated = [repeated] * 1000
    for poses in (torch.zeros(1).expand(10**6, 10**6), repeated):
        with pytest.raises(HumorError):
            read_motion(saved(tmp_path, torch_bytes({"poses": poses})))
    monkeypatch.setattr(pickle_files, "MAX_UNPACKED_BYTES", 10**5)
    with pytest.raises(HumorError, match="the limit"):
        read_motion(saved(tmp_path, zlib.compress(pickle.dumps({"poses": np.zeros(10**5)}))))


@cache
def sound_files():
    legacy = torch_bytes(gvhmr(), _use_new_zipfile_serialization=False)
    return joblib_bytes({0: wham(slice(2))}), legacy, torch_bytes(gvhmr())


@settings(max_examples=150, deadline=None)
@given(st.integers(0, 2), st.integers(0, 1200), st.integers(0, 3), st.binary(max_size=3))
def test_damage_gives_a_take_or_a_clear_error(tmp_path_factory, kind, at, removed, added):
    data = sound_files()[kind]
    path = saved(tmp_path_factory.getbasetemp(), data[:at] + added + data[at + removed :])
    try:
        with np.errstate(invalid="ignore"):
            assert np.isfinite(read_motion(path).joints).all()
    except HumorError as error:
        assert str(error).startswith(str(path))


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: torch_bytes(torch.nn.Linear(2, 2).state_dict()), "pickle of 'weight', 'bias'"),
        (lambda: torch_bytes(torch.nn.Linear(2, 2)), "no SMPL poses of a known kind"),
        (lambda: pickle.dumps([1, {2}], 0), "no SMPL poses of a known kind"),
        (lambda: b"\x04\x22\x4d\x18" + bytes(7) + pickle.dumps({}), "LZ4"),
        (lambda: b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (lambda: b"MATLAB 5.0 MAT-file" + bytes(200) + b"x", "MATLAB"),
        (lambda: b"Kaydara FBX Binary  \0\x1a\0x", "FBX"),
        (lambda: zipped({"xl/workbook.xml": ""}), "spreadsheet"),
        (lambda: np.random.default_rng(0).bytes(999), "is not a video|is no NumPy archive"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, content, cause):
    path = saved(tmp_path, content())
    for read in (read_motion, lambda path: read_observations(path, Options())):
        with pytest.raises(HumorError, match=cause) as caught:
            read(path)
        assert "damaged" not in str(caught.value).removeprefix(str(path))


def label(person, channels=3, tail=()):
    person = person / [*SIZE, 1]
    low, high = person[:, :2].min(0), person[:, :2].max(0)
    numbers = [0, *(low + high) / 2, *high - low, *person[:, :channels].ravel(), *tail]
    return " ".join(f"{number:g}" for number in numbers) + "\n"


@pytest.mark.parametrize("channels", [2, 3])
@pytest.mark.parametrize("tail", [(), (0.9,), (0.9, 7)])
def test_yolo_labels_as_a_folder_a_file_or_a_zip(tmp_path, channels, tail):
    files = {
        f"walk_{n + 1}.txt": label(person * [0.4, 0.4, 1], channels, tail)
        + label(person, channels, tail)
        for n, person in enumerate(points(COCO))
        if n != 3
    }
    (folder := tmp_path / "labels").mkdir()
    for name, text in (files | {"classes.txt": "person"}).items():
        (folder / name).write_text(text)
    for path in (folder, folder / "walk_2.txt", saved(tmp_path, zipped(files)), tmp_path):
        first, _ = read_people(path, Options(size=SIZE))
        seen = first.keypoints.confidence[:, :17].all(1)
        assert np.flatnonzero(~seen).tolist() == [3]
        np.testing.assert_allclose(first.keypoints.pixels[seen, :17], PIXELS[seen, :17], atol=0.01)


def test_yolo_labels_that_cannot_be_used_say_why(tmp_path):
    (tmp_path / "all.txt").write_text("".join(map(label, points(COCO))))
    with pytest.raises(HumorError, match="a numbered file for each frame"):
        read_people(tmp_path / "all.txt", Options())
    boxes = {f"a_{n}.txt": "0 0.5 0.5 0.1 0.4\n" for n in range(3)}
    with pytest.raises(HumorError, match="boxes without keypoints"):
        read_people(saved(tmp_path, zipped(boxes)), Options())


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize("keys", [("x", "y"), ("x", "y", "visible")])
def test_yolos_json(tmp_path, lines, keys):
    frames = [
        [{"name": "person", "keypoints": dict(zip(keys, person.T.tolist(), strict=False))}]
        for person in points(COCO)
    ]
    frames[0] = frames[3] = []
    text = "\n".join(map(json.dumps, frames)) if lines else json.dumps(frames)
    found = read_observations(saved(tmp_path, text.encode()), Options(size=SIZE)).keypoints
    seen = found.confidence[:, :17].all(1)
    assert np.flatnonzero(~seen).tolist() == [0, 3]
    np.testing.assert_allclose(found.pixels[seen, :17], PIXELS[seen, :17])
    assert found.confidence.max() == pytest.approx(0.9 if "visible" in keys else 1)


def holistic(body, order="right left face"):
    """MediaPipe's 33 points, and then hands at its wrists and a face at its nose."""
    parts = {"left": (15, 21), "right": (16, 21), "face": (0, 478)}
    rest = [body[:, [parts[name][0]] * parts[name][1]] for name in order.split()]
    return np.concatenate([body, *rest], 1)


def body_in_space():
    offsets = keypoint_offsets(WALK.rest_joints)
    return attached_points(WALK.joints, WALK.world_rotations, KEYPOINT_JOINTS, offsets)[
        :, MEDIAPIPE
    ]


@pytest.mark.parametrize("order", ["right left face", "left right face", "face left right"])
@pytest.mark.parametrize("in_camera", [False, True])
def test_freemocap_gives_the_body_and_each_hand_on_its_side(tmp_path, order, in_camera):
    body = body_in_space()
    if in_camera:  # with X and Y positive and Y down, as pixels would be
        body = body[..., [0, 2, 1]] * [1, -1, 1] + [2, 2, 3]
    np.save(tmp_path / "a.npy", 1000 * holistic(body, order))
    found = read_observations(tmp_path / "a.npy", Options())
    np.testing.assert_allclose(found.markers.positions[:, MARKER["left_knee"]], body[:, 25])
    if order.startswith("face"):
        assert found.hands is None and any("not at the wrists" in note for note in found.notes)
    else:
        np.testing.assert_allclose(found.hands.points[:, :, 0], body[:, 15:17])


def test_freemocaps_table_of_the_body(tmp_path):
    body = body_in_space()
    names = [name or f"unused{n}" for n, name in enumerate(LAYOUTS["mediapipe"].names)]
    header = ",".join(f"body_{name}_{axis}" for name in names for axis in "xyz")
    rows = 1000 * body.reshape(FRAMES, -1)
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    found = read_observations(tmp_path / "a.csv", Options())
    np.testing.assert_allclose(found.markers.positions[:, MARKER["left_knee"]], body[:, 25])


def test_freemocaps_cameras_are_not_people(tmp_path):
    cameras = np.stack([holistic(points(MEDIAPIPE))] * 3)
    cameras[0, :5], cameras[2, :, :, 0] = np.nan, cameras[2, :, :, 0] + 9
    np.save(tmp_path / "a.npy", cameras)
    for layout, shift in ((None, 0), ("camera=2", 9)):
        (found,) = read_people(tmp_path / "a.npy", Options(layout=layout))
        np.testing.assert_allclose(found.keypoints.pixels[:, 0, 0], PIXELS[:, 0, 0] + shift)


def test_freemocaps_single_camera_is_an_image(tmp_path):
    x, y, _ = np.moveaxis(holistic(points(MEDIAPIPE)), -1, 0)
    np.save(tmp_path / "a.npy", np.stack([x, 0 * x, -y], -1))
    found = read_observations(tmp_path / "a.npy", Options()).keypoints.pixels[:, :17]
    found, true = (p - p.mean((0, 1)) for p in (found, PIXELS[:, :17]))
    np.testing.assert_allclose(found / found.std(), true / true.std(), atol=1e-6)
