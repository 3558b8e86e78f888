import pickle
import sys
import types
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from humor_backend.body.shape import Shape, standing_height
from humor_backend.cli import main
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.core.rotations import rotate
from humor_backend.formats.npz import read_take, write_take
from humor_backend.formats.smpl.amass import read_amass, write_amass
from humor_backend.formats.smpl.fit import with_smpl_body
from humor_backend.formats.smpl.inert_pickle import arrays_in_pickle
from humor_backend.formats.smpl.model import read_model
from humor_backend.motion.rescale import copied
from humor_backend.perception.sources import read_observations
from humor_backend.take import body_mesh, smpl_of
from hypothesis import given, settings
from hypothesis import strategies as st
from made_takes import swaying_take
from scipy import sparse
from scipy.spatial.transform import Rotation
from smpl_models import SMPL_FROM_OURS, model_arrays
from walk_seen import true_walk

SIZES = {"smpl": 72, "smplh": 156, "smplx": 165}
Z_UP = Rotation.from_matrix(SMPL_FROM_OURS.T)


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    pytest.importorskip("smplx", reason="the optional smplx package is not installed")
    folder = tmp_path_factory.mktemp("models")

    @cache
    def write(kind):
        arrays = model_arrays("humor_backend", kind)
        if kind != "smpl":
            np.savez(path := folder / f"{kind.upper()}_NEUTRAL.npz", **arrays, joint2num={"a": 0})
            return path
        arrays["J_regressor"] = sparse.csc_matrix(arrays["J_regressor"])
        (path := folder / "SMPL_NEUTRAL.pkl").write_bytes(pickle.dumps(arrays, protocol=2))
        return path

    return write


def smplx_body(model, kind, file):
    """The joints and vertices that the smplx package itself makes of an AMASS file."""
    import smplx
    import torch

    with np.load(file) as motion:
        poses, trans, betas = (torch.tensor(motion[k]).float() for k in ("poses", "trans", "betas"))
    options = {"ext": model.suffix[1:], "use_pca": False, "flat_hand_mean": True}
    body = smplx.create(str(model), kind, batch_size=len(poses), **options)
    parts = {"global_orient": poses[:, :3], "body_pose": poses[:, 3 : 72 if kind == "smpl" else 66]}
    if kind != "smpl":
        parts |= {"left_hand_pose": poses[:, -90:-45], "right_hand_pose": poses[:, -45:]}
    with torch.no_grad():
        made = body(betas=betas[:10].expand(len(poses), -1), transl=trans, **parts)
    return made.joints[:, :22].numpy(), made.vertices.numpy()


def skinned(take):
    mesh, rotations = body_mesh(take), take.world_rotations
    shifts = mesh.weights @ (take.joints - rotate(rotations, take.rest_joints))
    return rotate(np.einsum("vj,tjab->tvab", mesh.weights, rotations), mesh.vertices) + shifts


def amass(path, kind="smplh", frames=4, world=Z_UP, **changes):
    """Standing, and waving all but the legs about."""
    random = np.random.default_rng(0)
    poses = random.normal(0, 0.2, (frames, SIZES[kind] // 3, 3))
    poses[:, [1, 2, 4, 5, 7, 8, 10, 11]] = 0
    poses[:, 0] = (world * Rotation.from_rotvec([0, 0.5, 0])).as_rotvec()
    if kind != "smplh":
        poses[:, 22:25] = 0
    arrays = {"poses": poses.reshape(frames, -1), "gender": "neutral", "mocap_framerate": 120.0}
    arrays |= {
        "betas": np.r_[1.5, -1, 0.5, np.zeros(13)],
        "trans": np.tile([2, 1, 0.96], (frames, 1)),
    }
    np.savez(path, **{k: v for k, v in (arrays | changes).items() if v is not None})
    return path


@pytest.mark.parametrize("kind", SIZES)
def test_a_take_comes_back_from_its_export(tmp_path, kind):
    take = swaying_take("humor_backend")
    write_take(take, tmp_path / "take.npz")
    path = tmp_path / f"out.{kind}.npz"
    assert main(["convert", str(tmp_path / "take.npz"), "-o", str(path)]) == 0
    with np.load(path, allow_pickle=False) as file:
        assert file["poses"].shape == (61, SIZES[kind]) and file["mocap_framerate"] == 30
        assert file["trans"].shape == (61, 3) and str(file["gender"]) == "neutral"
    back, joints = read_take(path), 22 if kind == "smpl" else 52
    np.testing.assert_allclose(back.joints[:, :joints], take.joints[:, :joints], atol=1e-5)
    np.testing.assert_allclose(back.times, take.times)
    assert back.shape == take.shape


@pytest.mark.parametrize("kind", SIZES)
def test_a_files_poses_and_betas_survive_a_take(tmp_path, kind):
    path = amass(tmp_path / "in.npz", kind, gender=np.array(b"female"), markers=np.array([{}]))
    write_take(take := read_take(path), tmp_path / "take.npz")
    assert take.times[1] == pytest.approx(1 / 120) and take.contacts[:, :4].all()
    assert abs(take.contact_points[:, 2:4, 2]).max() < 1e-3
    write_amass(read_take(tmp_path / "take.npz"), tmp_path / "out.amass.npz")
    with np.load(path) as given, np.load(tmp_path / "out.amass.npz") as written:
        for key in ("poses", "trans", "betas", "mocap_framerate"):
            np.testing.assert_allclose(written[key], given[key], atol=1e-5)
        assert written["gender"] == "female"


@pytest.mark.parametrize(("angle", "said"), [(0, "Y axis"), (np.pi, "-Y axis"), (np.pi / 2, "")])
def test_the_axis_that_is_up_is_found(tmp_path, angle, said):
    take = read_take(amass(tmp_path / "a.npz", world=Rotation.from_rotvec([angle, 0, 0])))
    assert take.world_rotations[0, 0, 2, 2] > 0.999 and 0.8 < take.root[0, 2] < 0.95
    assert said in take.notes[0] and ("axis" in take.notes[0]) == bool(said)


def test_one_who_lies_along_y_stays_lying(tmp_path):
    path = amass(tmp_path / "a.npz", world=Rotation.identity(), trans=np.full((4, 3), 0.1))
    assert read_take(path).root[0, 2] < 0.6 < read_amass(path, up="y").root[0, 2]


def test_poses_in_parts_as_smplx_names_them(tmp_path):
    whole = amass(tmp_path / "whole.npz")
    with np.load(whole) as file:
        names = ("global_orient", "body_pose", "left_hand_pose", "right_hand_pose")
        parts = dict(zip(names, np.split(file["poses"], [3, 66, 111], 1), strict=True))
        np.savez(tmp_path / "parts.npz", **parts, transl=file["trans"], betas=np.zeros((4, 10)))
    take = read_take(tmp_path / "parts.npz")
    np.testing.assert_allclose(take.joints, read_take(whole).joints, atol=1e-3)
    assert "30 frames a second" in take.notes[0]


def test_the_proxy_body_is_as_large_as_the_steps_are_long(tmp_path):
    def height(factor):
        write_amass(true_walk(2.0), path := tmp_path / "walk.smplh.npz")
        with np.load(path) as file:
            np.savez(tmp_path / "plain.npz", poses=file["poses"], trans=factor * file["trans"])
        return read_take(tmp_path / "plain.npz").shape.height

    assert height(0.85) / height(1) == pytest.approx(0.85, abs=0.03)
    assert height(0) == pytest.approx(1.72, abs=0.03)


def test_reconstruct_reads_the_joints_of_such_a_file(tmp_path):
    path = amass(tmp_path / "a.npz")
    positions = read_observations(path, Options()).markers.positions
    np.testing.assert_allclose(positions[:, :22], read_take(path).joints[:, :22])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"poses": None}, "holds no 'poses'"),
        ({"poses": np.zeros((4, 69))}, "69 pose values"),
        ({"poses": np.zeros((4, 52, 3, 3))}, "axis-angle"),
        ({"poses": np.zeros((0, 156))}, "the shape"),
        ({"poses": np.full((4, 156), np.nan)}, "NaN"),
        ({"poses": np.full((4, 156), 90)}, "radians"),
        ({"poses": np.zeros((4000, 66)), "mocap_framerate": 1}, "over 60 minutes"),
        ({"trans": np.zeros((3, 3))}, "'trans' has the shape"),
        ({"mocap_framerate": 0}, "true frame rate"),
    ],
)
def test_bad_motions_name_their_cause(tmp_path, changes, cause):
    with pytest.raises(HumorError, match=rf"a\.npz: .*{cause}"):
        read_take(amass(tmp_path / "a.npz", **changes))


@pytest.mark.parametrize("kind", SIZES)
def test_with_a_model_the_take_is_the_body_that_smplx_makes(tmp_path, model_file, kind):
    model, motion = model_file(kind), amass(tmp_path / "a.npz", kind, frames=2)
    arguments = [str(motion), "-o", str(tmp_path / "take.npz"), "--smpl-model", str(model)]
    assert main(["convert", *arguments]) == 0
    take = read_take(tmp_path / "take.npz")
    joints, vertices = smplx_body(model, kind, motion)
    lift = [0, 0, take.root[0, 2] - joints[0, 0, 2]]  # onto the floor
    assert abs(lift[2]) < 0.06 and abs(skinned(take)[..., 2].min()) < 0.03
    np.testing.assert_allclose(take.joints[:, :22], joints + lift, atol=1e-5)
    np.testing.assert_allclose(skinned(take), vertices + lift, atol=1e-5)


def test_any_take_gets_a_model_body_of_its_size_which_smplx_plays_alike(tmp_path, model_file):
    walk = copied(true_walk(1.0), Shape(height=1.6))
    take = with_smpl_body(walk, model_file("smplh"))
    assert take.shape.height == pytest.approx(
        standing_height(walk.shape, walk.rest_joints), abs=0.005
    )
    assert np.linalg.norm(take.joints - walk.joints, axis=-1)[:, :22].mean() < 0.03
    take = take.resampled(take.times[::15])
    write_amass(take, path := tmp_path / "out.amass.npz")
    np.testing.assert_allclose(
        skinned(take), smplx_body(model_file("smplh"), "smplh", path)[1], atol=1e-5
    )
    assert smpl_of(take).mesh and not smpl_of(replace(take, shape=Shape(weight=1)))


@pytest.mark.parametrize("protocol", [0, 2, 4, 5])
def test_pickled_arrays_are_rebuilt(monkeypatch, protocol):
    monkeypatch.setitem(sys.modules, "chumpy", module := types.ModuleType("chumpy"))
    module.Ch = type("Ch", (), {"__module__": "chumpy"})
    values = np.arange(6.0).reshape(2, 3)
    wrapped = module.Ch()
    wrapped.__dict__ |= {"x": values, "_dirty_vars": set()}
    table = {"chumpy": wrapped, "fortran": np.asfortranarray(values), "big": values.astype(">u4")}
    table |= {name: getattr(sparse, f"{name}_matrix")(values) for name in ("csc", "csr", "coo")}
    for found in (arrays := arrays_in_pickle(pickle.dumps(table, protocol), table)).values():
        np.testing.assert_array_equal(found, values)
    assert arrays.keys() == table.keys()


def test_nothing_in_a_pickle_is_run(tmp_path, model_file):
    class Touching:
        def __reduce__(self):
            return open, (str(tmp_path / "touched"), "w")

    (tmp_path / "model.pkl").write_bytes(pickle.dumps({"f": Touching()}))
    np.savez(tmp_path / "model.npz", f=np.array([Touching()]))
    for name in ("model.pkl", "model.npz"):
        with pytest.raises(HumorError, match="no SMPL model"):
            read_model(tmp_path / name)
    assert not (tmp_path / "touched").exists()


@settings(max_examples=300)
@given(st.sampled_from([0, 2, 5]), st.integers(0, 700), st.integers(0, 3), st.binary(max_size=3))
def test_a_damaged_pickle_gives_arrays_or_a_clear_error(protocol, offset, removed, added):
    data = pickle.dumps({"a": np.eye(2), "b": sparse.csc_matrix(np.eye(2))}, protocol)
    try:
        arrays = arrays_in_pickle(data[:offset] + added + data[offset + removed :], "ab")
    except HumorError as error:
        assert "damaged" in str(error)
    else:
        assert all(isinstance(array, np.ndarray) for array in arrays.values())
