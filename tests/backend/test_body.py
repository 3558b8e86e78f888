"""Kinematics, shape, proportions, skinning and contact labels."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.kinematics import contact_points, forward_kinematics, world_to_local
from humor_backend.body.mesh import load_mesh, skin, with_relaxed_hands
from humor_backend.body.proportions import SEGMENTS, measure_log_scales, stretched_joints
from humor_backend.body.shape import Shape, bone_tails, rest_joints, rest_vertices, standing_height
from humor_backend.body.skeleton import (
    JOINT,
    JOINT_NAMES,
    KEYPOINT_NAMES,
    PARENTS,
    mirror_order,
)
from humor_backend.core.errors import HumorError
from humor_backend.core.rotations import X, Z, length
from humor_backend.motion.contacts import debounced, label_contacts
from hypothesis import given, settings
from hypothesis import strategies as st
from make_sample import walk
from scipy.spatial.transform import Rotation

REST = rest_joints(Shape())
MIRROR = np.array([-1, 1, 1])
seeds = given(st.integers(0, 2**31))
few = settings(max_examples=15)


def random_pose(seed):
    root = np.random.default_rng(seed).normal(size=3)
    return Rotation.random(52, random_state=seed).as_matrix(), root


def naive_transforms(rotations, root):
    transforms = []
    for joint, parent in enumerate(PARENTS):
        local = np.eye(4)
        local[:3, :3] = rotations[joint]
        local[:3, 3] = root if parent < 0 else REST[joint] - REST[parent]
        transforms.append(local if parent < 0 else transforms[parent] @ local)
    return np.array(transforms)


@few
@seeds
def test_kinematics_equals_a_naive_version_in_numpy_and_torch(seed):
    rotations, root = random_pose(seed)
    expected = naive_transforms(rotations, root)
    contacts = []
    for convert in (np.asarray, torch.as_tensor):
        batch = (convert(np.tile(rotations, (2, 3, 1, 1, 1))), convert(np.tile(root, (2, 3, 1))))
        positions, world = forward_kinematics(*batch, convert(REST))
        assert np.allclose(positions, expected[:, :3, 3])
        assert np.allclose(world, expected[:, :3, :3])
        assert np.allclose(world_to_local(world), rotations)
        contacts.append(contact_points(positions, world, convert(REST)))
    assert np.allclose(*contacts)


def test_kinematics_has_the_right_gradients():
    rotations, root = random_pose(0)
    inputs = [torch.tensor(x, requires_grad=True) for x in (rotations[:22], root, REST)]
    assert torch.autograd.gradcheck(forward_kinematics, inputs, fast_mode=True)


@few
@given(st.builds(Shape, st.floats(0.5, 2.5), *[st.floats(0, 1)] * 5))
def test_every_shape_has_its_height_and_stands_in_a_symmetric_t_pose(shape):
    joints, vertices = rest_joints(shape), rest_vertices(shape)
    assert vertices[:, 2].min() == pytest.approx(0, abs=0.005)
    assert vertices[:, 2].max() == pytest.approx(shape.height, rel=0.01)
    assert np.allclose(joints[mirror_order(JOINT_NAMES)] * MIRROR, joints, atol=1e-3)
    hip, ankle, ball, shoulder, wrist = (
        joints[JOINT[f"left_{part}"]] for part in ("hip", "ankle", "foot", "shoulder", "wrist")
    )
    assert np.allclose(hip[:2], ankle[:2], atol=1e-5)
    assert np.allclose(shoulder[1:], wrist[1:], atol=1e-5)
    assert ball[1] < ankle[1] and 0 < shoulder[0] < wrist[0]
    assert length(bone_tails(shape, joints) - joints).min() > 0.002
    assert np.allclose(rest_vertices(shape, joints), vertices, atol=1e-5)


@pytest.mark.parametrize("name, value", [("height", 172), ("weight", -0.1), ("age", np.nan)])
def test_a_slider_out_of_range_is_named(name, value):
    with pytest.raises(HumorError, match=f"{name} .* out of range"):
        Shape(**{name: value})


@few
@seeds
def test_bone_scales_are_measured_back_and_the_mesh_follows_them(seed):
    log_scales = np.random.default_rng(seed).uniform(-0.25, 0.25, len(SEGMENTS))
    joints = stretched_joints(REST, log_scales)
    assert np.allclose(stretched_joints(REST, torch.tensor(log_scales)), joints)
    assert np.allclose(measure_log_scales(REST, joints), log_scales)
    thighs = [length(j[JOINT["right_knee"]] - j[JOINT["right_hip"]]) for j in (REST, joints)]
    assert np.log(thighs[1] / thighs[0]) == pytest.approx(log_scales[SEGMENTS.index("thigh")])
    heights = rest_vertices(Shape(), joints)[:, 2]
    assert heights.min() == pytest.approx(0, abs=0.005)
    assert heights.max() == pytest.approx(standing_height(Shape(), joints), abs=0.005)


def test_skinning_equals_a_naive_version():
    mesh, vertices = load_mesh(), rest_vertices(Shape())
    transforms = naive_transforms(*random_pose(1))
    posed = skin(vertices, REST, transforms[:, :3, 3], transforms[:, :3, :3])
    for vertex in range(0, len(vertices), 97):
        expected = sum(
            weight * transforms[joint, :3] @ [*(vertices[vertex] - REST[joint]), 1]
            for joint, weight in zip(
                mesh.skin_joints[vertex], mesh.skin_weights[vertex], strict=True
            )
        )
        assert np.allclose(posed[vertex], expected, atol=1e-5)
    assert np.allclose(mesh.dense_weights.sum(1), 1, atol=1e-5)


def test_the_mesh_faces_outward_and_has_an_adults_volume():
    corners = rest_vertices(Shape())[load_mesh().triangles]
    assert 0.045 < np.linalg.det(corners).sum() / 6 < 0.085


def test_keypoints_and_relaxed_hands_are_symmetric():
    keypoints = REST[KEYPOINT_JOINTS] + keypoint_offsets(REST)
    assert np.allclose(keypoints[mirror_order(KEYPOINT_NAMES)] * MIRROR, keypoints, atol=0.015)
    joints, _ = forward_kinematics(
        with_relaxed_hands(np.tile(np.eye(3), (22, 1, 1))), REST[0], REST
    )
    assert np.allclose(joints[mirror_order(JOINT_NAMES)] * MIRROR, joints, atol=1e-3)
    assert joints[JOINT["left_middle3"], 2] < REST[JOINT["left_middle3"], 2] - 0.01


@pytest.mark.parametrize("rate, height", [(30, 0), (120, 0), (30, 0.4)])
def test_labels_agree_with_a_known_walk_on_the_floor_or_a_stage(rate, height):
    truth = walk(rate=rate)
    labels = label_contacts(replace(truth, root=truth.root + height * Z))
    assert (labels == truth.contacts)[:, :2].mean() > 0.9
    assert (labels == truth.contacts)[:, 2:4].mean() > 0.75
    assert not labels[:, 4:].any()


def test_a_gliding_body_has_no_contacts():
    truth = walk()
    assert not label_contacts(replace(truth, root=truth.root + 5 * truth.times[:, None] * X)).any()


def test_flicker_is_removed_except_at_the_ends():
    mask = np.array([c == "#" for c in "#..###.###...#..."])
    assert "".join(".#"[int(v)] for v in debounced(mask, 2)) == "#..#######......."
