"""Rigs with IK, loose bones, wings or odd legs play the motion, or say why they do not."""

import bpy
import numpy as np
import odd_rigs
import pytest
from made_rigs import striding_take
from odd_rigs import RIGS
from rig_checks import (
    NAMES,
    built_rig,
    gap,
    heads,
    import_rig,
    measure,
    scramble,
    skinned_proxy,
    stretch,
    true_bones,
    without_meshes,
)

FEW = range(1, 47, 9)


@pytest.fixture(scope="module")
def take(module):
    return striding_take("bl_ext.user_default.humor_blender.backend")


@pytest.fixture
def source(imported, take):
    return without_meshes(imported(take))


@pytest.fixture
def apply(module, source):
    """Gives the notes."""

    def apply(rig, motion=source, **options):
        module("humor_blender.api.rigs").apply_to_rig(motion, rig, refit=False, **options)
        return module("humor_blender.rigs.record").action_notes(rig)

    return apply


def character(kind):
    bones, truth = RIGS[kind]
    rig = built_rig(bones)
    return rig, skinned_proxy(rig, bones), {j: n for j, n in truth.items() if "1" not in j}


def check(source, rig, truth, take):
    errors = measure(source, rig, truth, take)
    assert errors.bone_degrees < 10, errors
    assert errors.sole_degrees < 10, errors
    assert errors.slide_mm < 1.5, errors
    assert errors.height_mm < 10, errors


def doubts(rig):
    return {row.name: row.doubt for row in rig.humor_bones if row.doubt}


@pytest.mark.parametrize("kind", RIGS)
def test_it_walks_in_one_piece_and_alike_with_its_ik_off(apply, source, take, kind):
    rig, mesh, truth = character(kind)
    rig.location, rig.rotation_euler.z = (2, -1, 0), 1
    assert apply(rig) == []
    assert not doubts(rig)
    check(source, rig, truth, take)
    assert stretch(mesh, FEW) < 0.05
    solved = heads(rig, truth, FEW)
    for constraint in (c for bone in rig.pose.bones for c in bone.constraints if c.type == "IK"):
        constraint.mute = True
    assert gap(heads(rig, truth, FEW), solved) < 0.002


@pytest.mark.parametrize("kind", ["biped", "mmd", "loose feet", "controls"])
def test_it_walks_with_root_motion_and_is_a_source_too(apply, source, take, kind):
    (rig, mesh, truth), (plain, _, plain_truth) = character(kind), character("human")
    assert apply(rig, root_motion="ROOT") == []
    check(source, rig, truth, take)
    assert stretch(mesh, FEW) < 0.05
    assert apply(plain, rig) == []
    assert measure(source, plain, plain_truth, take).bone_degrees < 10


def test_the_control_that_an_animator_grabs_goes_with_the_foot(apply):
    rig, _, _ = character("controls")
    apply(rig)
    assert np.abs(np.array(rig.pose.bones["AnkleTarget.L"].matrix_basis) - np.eye(4)).max() < 1e-4
    assert rig.pose.bones["FootControl.L"].location.length > 1


def test_empties_as_target_and_pole_are_keyed_but_a_camera_is_not(apply, source, take, scene):
    rig, _, truth = character("human")
    rig.rotation_euler.z = 2
    goal, pole = (bpy.data.objects.new(name, None) for name in ("goal", "pole"))
    for empty in (goal, pole):
        scene.collection.objects.link(empty)
    goal.scale, goal.parent, pole.parent = [0.2] * 3, rig, goal
    solver = rig.pose.bones["Shin.L"].constraints.new("IK")
    solver.target, solver.pole_target, solver.chain_count = goal, pole, 2
    rig.pose.bones["Foot.L"].constraints.new("COPY_ROTATION").target = goal
    assert apply(rig) == []
    check(source, rig, truth, take)
    rig.pose.bones["Head"].constraints.new("DAMPED_TRACK").target = scene.camera
    assert apply(rig) == ["Constraints on Head override the keys. Mute them."]
    assert not scene.camera.animation_data


def test_a_map_made_by_hand_may_have_loose_feet_and_a_pelvis_left_out(apply, module, source, take):
    api = module("humor_blender.api.rigs")
    rig, _, truth = character("loose hands and feet")
    truth = scramble(rig, truth)
    rig.scale = (1, 1, 1)
    api.set_bone_map(rig, truth)
    assert apply(rig) == []
    check(source, rig, truth, take)
    rig, mesh, truth = character("biped")
    api.set_bone_map(rig, truth | {"pelvis": "Bip01_Spine", "spine1": ""})
    apply(rig)
    assert stretch(mesh, FEW) < 0.05


def test_a_skirt_that_hangs_from_the_root_follows_the_hips(apply):
    mesh = skinned_proxy(rig := built_rig(odd_rigs.SKIRTED), odd_rigs.SKIRTED)
    assert apply(rig)[0].endswith("nearest part of the body: Skirt.")
    assert stretch(mesh, FEW) < 0.05


def test_a_root_that_the_mesh_is_skinned_to_goes_along(apply):
    bones = [bone | {"deform": True, "skinned": True} for bone in RIGS["human"][0]]
    mesh = skinned_proxy(rig := built_rig(bones), bones)
    assert apply(rig) == ["The mesh is skinned to Root, so it goes along."]
    assert stretch(mesh, FEW) < 0.5


def test_doubtful_rows_are_marked_said_and_follow_the_users_edits(apply, scene):
    rig, mesh, _ = character("wings")
    groups = mesh.vertex_groups
    groups.remove(groups["Shin.L"])
    left, right = groups["Forearm.L"], groups["Forearm.R"]
    left.name, right.name, left.name = "other", "Forearm.L", "Forearm.R"
    scene.humor_rigs.target = rig
    assert doubts(rig).keys() == {"left_knee", "left_elbow", "right_elbow"}
    assert "Doubtful in the bone map: left_knee (Shin.L). No mesh is skinned to it." in apply(rig)
    wing = {"collar": "Base", "shoulder": "Arm", "elbow": "Lower", "wrist": "Hand"}
    for part, name in wing.items():
        rig.humor_bones[f"left_{part}"].bone = f"Wing{name}.L"
    assert "wing" in doubts(rig)["left_wrist"]


def test_a_mirrored_object_is_no_cause_for_doubt(apply):
    rig, _, _ = character("mmd")
    rig.scale.x = -1
    assert apply(rig) == []
    assert not doubts(rig)


def test_a_quadruped_is_refused_as_the_rig_and_as_the_motion(apply, module):
    animal, error = built_rig(odd_rigs.parsed(odd_rigs.QUADRUPED)[0]), module("backend.core.errors")
    with pytest.raises(error.HumorError, match="all fours"):
        apply(animal)
    for frame in (1, 10):
        animal.pose.bones["Hips"].keyframe_insert("location", frame=frame)
    with pytest.raises(error.HumorError, match="all fours"):
        apply(character("human")[0], animal)


@pytest.mark.parametrize("kind", list(NAMES)[:4])
def test_the_shared_characters_raise_no_doubt(apply, shared_data, kind):
    rig = without_meshes(import_rig(shared_data / "rigs" / kind))
    assert apply(rig) == []
    scramble(rig, true_bones(kind))
    assert apply(rig) == []
