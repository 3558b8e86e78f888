import pickle
import subprocess
import zlib

import bpy
import numpy as np
import pytest
from smpl_models import model_arrays


def played_joints(armature, frame, names):
    bpy.context.scene.frame_set(frame)
    return np.array([armature.matrix_world @ armature.pose.bones[name].head for name in names])


def test_exported_poses_are_imported_again(module, make_take, imported, tmp_path):
    take, path = make_take(), tmp_path / "out.smplx.npz"
    imported(take)
    assert bpy.ops.humor.export_smpl(filepath=str(path)) == {"FINISHED"}
    with np.load(path) as file:
        assert file["poses"].shape == (61, 165)
    assert bpy.ops.humor.import_take(filepath=str(path)) == {"FINISHED"}
    names = module("backend.body.skeleton").JOINT_NAMES
    joints = played_joints(bpy.context.active_object, 21, names)
    np.testing.assert_allclose(joints, take.joints[20], atol=1e-3)


def test_a_model_file_gives_the_take_its_mesh(module, backend_python, snapshot, tmp_path):
    if subprocess.run([backend_python, "-m", "pip", "show", "-q", "smplx"]).returncode:
        pytest.skip("the backend has not the optional smplx package")
    model = model_arrays(module("backend").__name__, "smpl")
    np.savez(tmp_path / "model.npz", **model)
    poses, betas = np.tile(np.r_[np.pi / 2, np.zeros(71)], (3, 1)), np.r_[1.0, 2, np.zeros(8)]
    np.savez(tmp_path / "motion.npz", poses=poses, trans=np.zeros((3, 3)), betas=betas)
    bpy.ops.humor.import_take(filepath=str(tmp_path / "motion.npz"))
    before = snapshot()
    try:
        with pytest.raises(RuntimeError, match="is no SMPL model"):
            bpy.ops.humor.use_smpl_body(filepath=str(tmp_path / "motion.npz"))
        assert snapshot() == before
        assert bpy.ops.humor.use_smpl_body(filepath=str(tmp_path / "model.npz")) == {"FINISHED"}
    finally:
        module("humor_blender.session").shut_down()
    (body,) = bpy.context.active_object.children
    mesh = body.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    vertices = np.array([vertex.co for vertex in mesh.vertices])
    x, y, z = (model["v_template"] + model["shapedirs"] @ betas).T
    assert len(mesh.polygons) == len(model["f"]) and abs(vertices[:, 2].min()) < 0.005
    assert np.ptp(vertices - np.c_[x, -z, y], axis=0).max() < 1e-4
    bpy.ops.humor.export_smpl(filepath=str(tmp_path / "out.npz"))
    with np.load(tmp_path / "out.npz") as file:
        np.testing.assert_allclose(file["betas"], betas)


def test_an_estimators_pickle_is_imported_without_the_backend(tmp_path):
    trans = np.outer(np.arange(31), [0.01, 0, 0])
    person = {"pose_world": np.zeros((31, 72)), "trans_world": trans}
    (path := tmp_path / "wham_output.pkl").write_bytes(zlib.compress(pickle.dumps({0: person})))
    assert bpy.ops.humor.import_take(filepath=str(path)) == {"FINISHED"}
    first, last = (played_joints(bpy.context.active_object, n, ["head"])[0] for n in (1, 31))
    assert 1.3 < first[2] < 1.8
    np.testing.assert_allclose(last - first, [0.3, 0, 0], atol=1e-3)
