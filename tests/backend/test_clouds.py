import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.kinematics import attached_points
from humor_backend.body.mesh import load_mesh, skin, with_relaxed_hands
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.body.skeleton import JOINT, KEYPOINT, KEYPOINT_NAMES, MARKER, mirror_order
from humor_backend.core.errors import HumorError
from humor_backend.core.rotations import length, rotvec_to_matrix, unit
from humor_backend.environment.detector_files import holds_detector
from humor_backend.environment.folders import models_folder
from humor_backend.observations import Keypoints
from humor_backend.perception.clouds.continuity import consistent_sequence
from humor_backend.perception.clouds.lift import ImagePose, LiftedPose, lift
from humor_backend.perception.clouds.markers import GOOD_ERROR, estimate_markers
from humor_backend.perception.clouds.planes import heights
from humor_backend.perception.clouds.sensor import centred_on_sensor, find_sensor
from humor_backend.perception.clouds.shaded_depth import shade_cloud
from humor_backend.reconstruct.surface import match_surface
from humor_backend.render.rasterise import vertex_normals
from humor_backend.take import Take

SCANS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "scans.py"))
LIMBS = [name for name in KEYPOINT_NAMES if name in JOINT]
LIMB_JOINTS, LIMB_KEYPOINTS = ([order[name] for name in LIMBS] for order in (JOINT, KEYPOINT))
needs_detector = pytest.mark.skipif(
    not holds_detector(models_folder()), reason="the detector's files are not set up"
)


def stride(frames=8, height=1.72):
    """Half a step, with the left foot and the right hand in front."""
    times = np.arange(frames) / 30
    swing = 0.5 * np.cos(2 * times)
    rotvecs = np.zeros((frames, 22, 3))
    for side, sign in (("left", 1), ("right", -1)):
        rotvecs[:, JOINT[f"{side}_hip"], 0] = -sign * swing - 0.1
        rotvecs[:, JOINT[f"{side}_knee"], 0] = 0.35
        rotvecs[:, JOINT[f"{side}_shoulder"], 1] = sign * 1.1
        rotvecs[:, JOINT[f"{side}_shoulder"], 2] = 0.5 * swing
        rotvecs[:, JOINT[f"{side}_elbow"], 2] = -sign * 0.6
    shape = Shape(height=height)
    rest = rest_joints(shape)
    rotations = with_relaxed_hands(rotvec_to_matrix(rotvecs))
    root = rest[0] + np.outer(times, [0, -1, 0])
    return Take(times, rotations, root, np.zeros((frames, 8)), rest, shape)


def scanned(take, seed):
    """Observations, the true joints and keypoints in their frame, and the sensor."""
    observations, joints = SCANS["scan_with_truth"](take, np.random.default_rng(seed))
    sensor = SCANS["random_sensor"](take, np.random.default_rng(seed))
    offsets = keypoint_offsets(take.rest_joints)
    keypoints = attached_points(take.joints, take.world_rotations, KEYPOINT_JOINTS, offsets)
    return observations, joints, sensor.to_camera(keypoints), sensor


def moved(observations, pose):
    clouds = tuple(cloud @ pose[:3, :3].T + pose[:3, 3] for cloud in observations.clouds)
    return replace(observations, clouds=clouds, floor=observations.floor @ np.linalg.inv(pose))


def limb_error(markers, joints):
    confident = markers.confidence[:, LIMB_JOINTS] > 0
    assert confident.mean() > 0.6
    return length(markers.positions[:, LIMB_JOINTS] - joints[:, LIMB_JOINTS])[confident].mean()


@pytest.mark.parametrize("seed", range(4))
def test_the_sensor_is_found_in_any_frame(seed):
    observations, joints, _, sensor = scanned(stride(3), seed)
    assert centred_on_sensor(observations) is observations
    in_world = moved(observations, sensor.world_from_camera)
    centred = centred_on_sensor(in_world)
    towards = unit(-centred.clouds[0].mean(0)) @ sensor.world_from_camera[:3, :3]
    assert towards @ unit(-joints[0, 0]) > np.cos(np.radians(12))
    np.testing.assert_allclose(heights(centred.clouds[1], centred.floor), in_world.clouds[1][:, 2])


def test_an_origin_behind_the_person_is_not_taken_for_the_sensor():
    observations, joints, *_ = scanned(stride(2), 0)
    sensor = find_sensor([cloud - 2 * joints[0, 0] for cloud in observations.clouds])
    assert unit(sensor) @ unit(joints[0, 0]) < -0.95


@pytest.mark.parametrize("seed", range(6))
def test_true_keypoints_lift_to_their_joints_and_wrong_ones_fit_badly(seed):
    observations, _, keypoints, _ = scanned(stride(1), seed)
    shaded = shade_cloud(observations.clouds[0], np.zeros(3), observations.floor[:3], 1.72)
    pixels, depths = (
        shaded.camera.project(keypoints[0]),
        shaded.camera.to_camera(keypoints[0])[:, 2],
    )
    right = lift(shaded, ImagePose(pixels, np.ones(23), depths), 1.0)
    errors = length(right.positions - keypoints[0])[LIMB_KEYPOINTS]
    assert np.average(errors, weights=right.confidence[LIMB_KEYPOINTS]) < 0.03
    upside_down = lift(shaded, ImagePose(256 - pixels, np.ones(23), depths), 1.0)
    assert right.error < GOOD_ERROR < upside_down.error


def test_swapped_sides_are_put_right_and_an_outlier_loses_confidence():
    keypoints = scanned(stride(), 0)[2]
    seen = keypoints.copy()
    seen[3:5] = seen[3:5, mirror_order(KEYPOINT_NAMES)]
    seen[5, KEYPOINT["nose"]] += 0.3
    hypotheses = [[LiftedPose(points, np.ones(23), 0.02)] for points in seen]
    positions, confidence, _ = consistent_sequence(np.arange(8) / 15, hypotheses)
    np.testing.assert_array_equal(positions[:, 1:], keypoints[:, 1:])
    assert confidence[5, KEYPOINT["nose"]] < 0.2 < 0.8 < confidence[:, 1:].min()


@needs_detector
@pytest.mark.parametrize(("seed", "height"), [(0, 1.72), (2, 1.9), (3, 1.3), (4, 1.72)])
def test_joints_are_estimated_from_any_side_and_for_any_size(seed, height):
    observations, joints, *_ = scanned(stride(height=height), seed)
    assert limb_error(estimate_markers(observations), joints) < 0.07


@needs_detector
@pytest.mark.parametrize("frame", ["opengl", "world"])
def test_joints_are_estimated_in_other_frames_without_a_floor(frame):
    observations, joints, _, sensor = scanned(stride(4), 1)
    pose = sensor.world_from_camera if frame == "world" else np.diag([1.0, -1, -1, 1])
    markers = estimate_markers(replace(moved(observations, pose), floor=None))
    assert limb_error(markers, joints @ pose[:3, :3].T + pose[:3, 3]) < 0.07


@needs_detector
def test_given_keypoints_are_used_and_missing_ones_stay_missing():
    observations, joints, keypoints, _ = scanned(stride(4), 1)
    confidence = np.ones((4, 23))
    confidence[:, KEYPOINT["left_heel"]] = 0
    pixels = (500 * keypoints[..., :2] / keypoints[..., 2:] + [320, 240]) * confidence[..., None]
    given = Keypoints(pixels, confidence, (640, 480), focal_px=500)
    markers = estimate_markers(replace(observations, keypoints=given))
    assert limb_error(markers, joints) < 0.07
    found = markers.positions[0, LIMB_JOINTS]
    np.testing.assert_allclose(unit(found), unit(keypoints[0, LIMB_KEYPOINTS]), atol=1e-6)
    assert not markers.confidence[:, MARKER["left_heel"]].any()


@needs_detector
def test_nothing_is_estimated_where_nobody_is():
    observations = scanned(stride(4), 1)[0]
    none = np.empty((0, 3))
    gap = replace(
        observations,
        times=np.arange(5.0),
        clouds=(*observations.clouds[:2], none, *observations.clouds[2:]),
    )
    assert estimate_markers(gap).confidence.any(1).tolist() == [True, True, False, True, True]
    slab = np.random.default_rng(0).uniform([-0.7, -0.7, 3], [0.7, 0.7, 3.01], (2000, 3))
    for cloud in (none, slab):
        with pytest.raises(HumorError, match="no person was recognised"):
            estimate_markers(replace(observations, times=np.arange(2.0), clouds=(cloud, cloud)))


def test_points_off_the_skin_are_matched_to_it_on_the_sensors_side():
    take, sensor, mesh = stride(2), np.array([1.0, -3, 1]), load_mesh()
    rest = take.rest_joints * [1.05, 1, 0.95]
    take = replace(take, rest_joints=rest)
    posed = take.joints[0], take.world_rotations[0]
    vertices = skin(rest_vertices(Shape(), rest), rest, *posed)
    normals = vertex_normals(vertices, mesh.triangles)
    shin = JOINT["left_knee"]
    own = (mesh.skin_joints[:, 0] == shin) & (mesh.skin_weights[:, 0] > 0.95)
    facing = (normals * unit(sensor - vertices)).sum(1)[own]
    points = np.stack([(vertices + 0.01 * normals)[own]] * 2)
    valid = np.outer([True, False], np.ones(own.sum(), bool))
    matches = match_surface(
        points, valid, take.joints[:, :22], take.world_rotations[:, :22], rest, sensor
    )

    gaps, front = points[0] - matches.points[0], facing > 0.3
    assert (matches.joints[0, front] == shin).all()
    np.testing.assert_allclose((gaps * matches.normals[0]).sum(1)[front].mean(), 0.01, atol=0.004)
    assert length(gaps[front]).max() < 0.015
    assert length(gaps[facing < -0.8]).min() > 0.02
    np.testing.assert_array_equal(matches.points[1], points[1])
    assert not matches.normals[1].any()
