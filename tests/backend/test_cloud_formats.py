import json
import struct

import cv2
import numpy as np
import pytest
from humor_backend.body.mesh import load_mesh
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.body.skeleton import JOINT, KEYPOINT
from humor_backend.core.camera import Camera
from humor_backend.core.errors import Cancelled, HumorError
from humor_backend.core.options import Options
from humor_backend.core.rotations import aim
from humor_backend.formats.depth import Intrinsics, read_depth, read_intrinsics
from humor_backend.formats.ply import read_ply
from humor_backend.perception.clouds import observe as cloud_files
from humor_backend.perception.clouds.observe import cloud_folder, read_clouds
from humor_backend.perception.clouds.segmentation import MAX_POINTS
from humor_backend.render.rasterise import depth_map
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

POINTS = np.array([[0.5, -1.25, 2], [1, 2, 3.5], [-4, 0, 0.125]])
XYZ = "property float x\nproperty float y\nproperty float z\n"
TEXT = (
    f"ply\nformat ascii 1.0\nelement vertex 3\n{XYZ}end_header\n0.5 -1.25 2\n1 2 3.5\n-4 0 0.125\n"
)
SIZE, FOCAL, FRAMES = (240, 180), 170.0, 6
LENS = {"fx": FOCAL, "fy": FOCAL, "cx": 119.5, "cy": 89.5, "depth_scale": 1000}


def binary_ply(points):
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{XYZ}end_header\n"
    )
    return header.encode() + points.astype("<f4").tobytes()


def saved(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


@pytest.mark.parametrize(
    "data",
    [
        TEXT,
        TEXT.upper(),
        TEXT.replace("\n", "\r\n\r\n"),
        TEXT.replace(" ", "\t"),
        TEXT.replace(".", ","),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("element", "comment café, end_header\nelement").encode("cp1252"),
        TEXT.replace("vertex 3", "vertex 5") + "nan nan nan\n0 0 0\n",
        TEXT.replace("end_h", "element face 1\nproperty list uchar int v\nend_h") + "3 0 1 2\n",
        binary_ply(POINTS),
    ],
    ids=range(11),
)
def test_a_ply_reads_alike_however_it_was_saved(tmp_path, data):
    np.testing.assert_array_equal(read_ply(saved(tmp_path / "a.ply", data)), POINTS)


@given(
    names=st.permutations(["x", "y", "z", "red", "nx"]),
    kind=st.sampled_from([("float", "f"), ("double", "d"), ("float32", "f")]),
    order=st.sampled_from([("little", "<"), ("big", ">")]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_binary_properties_come_in_any_order_and_type(
    tmp_path_factory, names, kind, order, newline
):
    kinds = [("uchar", "B") if name == "red" else kind for name in names]
    lines = ["ply", f"format binary_{order[0]}_endian 1.0", "element camera 1", "property short k"]
    lines += [
        "element vertex 3",
        *(f"property {k[0]} {n}" for k, n in zip(kinds, names, strict=True)),
    ]
    data = newline.join([*lines, "end_header", ""]).encode() + b"\n\n"
    for point in POINTS:
        values = dict(zip("xyz", point, strict=True))
        data += struct.pack(
            order[1] + "".join(k[1] for k in kinds), *(values.get(n, 10) for n in names)
        )
    path = saved(tmp_path_factory.getbasetemp() / "any.ply", data)
    np.testing.assert_array_equal(read_ply(path), POINTS)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("hello", "no complete PLY header"),
        (TEXT[:-11], "cut off after 2 of its 3"),
        (binary_ply(POINTS)[:-1], "cut off"),
        (binary_ply(POINTS).replace(b"vertex 3", b"vertex 99999999999999"), "cut off"),
        (TEXT.replace("float z", "float w"), "no x, y and z"),
        (TEXT.replace("3.5", "three"), "not three numbers"),
        (TEXT.replace("vertex 3", "vertex -3"), "faulty line"),
    ],
    ids=range(7),
)
def test_a_bad_ply_is_named_with_its_cause(tmp_path, data, cause):
    with pytest.raises(HumorError, match=rf"a\.ply: .*{cause}"):
        read_ply(saved(tmp_path / "a.ply", data))


@given(
    st.sampled_from([TEXT.encode(), binary_ply(POINTS)]), st.integers(0, 150), st.binary(max_size=4)
)
def test_a_damaged_ply_gives_finite_points_or_a_message(tmp_path_factory, data, position, junk):
    path = saved(
        tmp_path_factory.getbasetemp() / "damaged.ply",
        data[:position] + junk + data[position + 2 :],
    )
    try:
        assert np.isfinite(read_ply(path)).all()
    except HumorError as error:
        assert "\n" not in str(error)


SIZED = {"width": 64, "height": 48}
REALSENSE = {"fx": 50, "fy": 60, "ppx": 30, "ppy": 20, **SIZED}


@pytest.mark.parametrize(
    "document",
    [
        {"intrinsic_matrix": [50, 0, 0, 0, 60, 0, 30, 20, 1], "depth_scale": 4000.0, **SIZED},
        {"K": [[50, 0, 30], [0, 60, 20], [0, 0, 1]], "depthScale": 0.00025, **SIZED},
        {"color": REALSENSE | {"fx": 99}, "depth": REALSENSE, "depth_units": 0.00025},
        {"FX": "50", "FY": "60", "CX": 30, "CY": 20, "Depth Scale": 4000, **SIZED},
    ],
)
def test_every_form_of_intrinsics_gives_the_same_camera(tmp_path, document):
    path = saved(tmp_path / "camera.json", json.dumps(document).encode("utf-16"))
    assert read_intrinsics(path) == Intrinsics((50, 60), (30, 20), (64, 48), 0.00025)


@pytest.mark.parametrize(
    "text",
    [
        '{"fx": 500}',
        '{"fx": 500, "cx": ',
        *(json.dumps(LENS | {key: 0}) for key in ("fy", "depth_scale")),
    ],
)
def test_a_faulty_camera_is_refused(tmp_path, text):
    with pytest.raises(HumorError, match=r"camera\.json"):
        read_intrinsics(saved(tmp_path / "camera.json", text))


def test_depths_become_points_but_for_holes_and_floating_pixels(tmp_path):
    image = np.zeros((4, 6), np.uint16)
    image[1] = [1000, 1000, 2000, 3000, 3000, 65535]
    cv2.imwrite(str(tmp_path / "d.png"), image)
    # Stated for an image twice as large.
    points = read_depth(tmp_path / "d.png", Intrinsics((20, 40), (2.5, 4.5), (12, 8)))
    np.testing.assert_allclose(points[[0, -1]], [[-0.1, -0.05, 1], [0.9, -0.15, 3]], atol=1e-9)
    assert points[:, 2].tolist() == [1, 1, 3, 3]


def sensor():
    pose = np.eye(4)
    pose[:3, :3] = aim(np.eye(3)[2], -np.eye(3)[1], np.array([0.1, 1, -0.2]), np.eye(3)[2])
    pose[:3, 3] = [-0.3, -3, 1.5]
    return Camera(SIZE, FOCAL, pose)


def room_depth(camera):
    """A floor, a back wall, a side wall, and a cupboard with more surface than a person."""
    columns, rows = np.meshgrid(*(np.arange(side) + 0.5 - side / 2 for side in SIZE))
    rays = np.stack([columns, rows, np.full(rows.shape, FOCAL)], -1) / FOCAL
    rays, eye = rays @ camera.world_from_camera[:3, :3].T, camera.world_from_camera[:3, 3]

    def slabs(*corners):
        return np.sort([(np.array(corner) - eye) / rays for corner in corners], 0)

    walls = slabs([-9, -9, 0], [2.6, 2, 9])[1].min(-1)
    enter, leave = slabs([-2.2, 0.6, 0], [-1.3, 1.2, 1.3])
    return np.where(enter.max(-1) < leave.min(-1), enter.max(-1), walls)


def render_scans(positions):
    """For each position of the person, a noisy depth image in millimetres and their vertices."""
    camera, rng, frames = sensor(), np.random.default_rng(0), []
    for position in positions:
        vertices = rest_vertices(Shape()) + np.array([position, 0, 0])
        depth = np.minimum(room_depth(camera), depth_map(vertices, load_mesh().triangles, camera))
        depth += rng.normal(0, 0.0006 * depth**2)
        frames.append((np.round(1000 * depth).astype(np.uint16), camera.to_camera(vertices)))
    return frames


@pytest.fixture(scope="module")
def frames():
    return render_scans(np.linspace(-0.2, 1, FRAMES))


def save_depths(folder, frames):
    for number, (image, _) in enumerate(frames):
        cv2.imwrite(str(folder / f"depth{number + 8}.png"), image)
    saved(folder / "camera.json", json.dumps(LENS))
    return folder


@pytest.fixture
def folder(tmp_path, frames):
    return save_depths(tmp_path, frames)


def assert_is_the_person(cloud, vertices):
    assert 500 < len(cloud) <= MAX_POINTS
    assert KDTree(vertices).query(cloud)[0].max() < 0.1
    assert np.ptp(cloud, axis=0)[:2] == pytest.approx(np.ptp(vertices, axis=0)[:2], abs=0.12)


def test_the_person_and_the_floor_are_found_in_a_furnished_room(folder, frames):
    cv2.imwrite(str(folder / "colour1.png"), np.zeros((9, 9, 3), np.uint8))
    for unrelated in ("room.ply", "._depth9.png", "notes.json", "Thumbs.db"):
        saved(folder / unrelated, "nothing")
    assert cloud_folder(folder) == cloud_folder(folder / "depth9.png") == folder
    assert cloud_folder(folder / "colour1.png") is None
    found = read_clouds(folder, Options())
    np.testing.assert_allclose(found.times, np.arange(FRAMES) / 30)
    for cloud, (_, vertices) in zip(found.clouds, frames, strict=True):
        assert_is_the_person(cloud, vertices)
    np.testing.assert_allclose(found.floor, sensor().world_from_camera[2], atol=0.005)
    assert found.keypoints is None
    assert len(found.notes) == 1 and "30 a second" in found.notes[0]


def test_somebody_who_stands_still_is_not_taken_for_furniture(tmp_path):
    frames = render_scans([0.3] * 3)
    found = read_clouds(save_depths(tmp_path, frames), Options())
    assert_is_the_person(found.clouds[1], frames[1][1])


def test_missing_and_empty_frames_keep_their_times(folder, frames):
    (folder / "depth10.png").unlink()
    cv2.imwrite(str(folder / "depth11.png"), 0 * frames[0][0])
    cv2.imwrite(str(folder / "depth12.png"), render_scans([50])[0][0])
    found = read_clouds(folder, Options(fps=10, start=0.1))
    np.testing.assert_allclose(found.times, [0.1, 0.3, 0.4, 0.5])
    assert [len(cloud) > 0 for cloud in found.clouds] == [True, False, False, True]
    assert not found.notes


@pytest.mark.parametrize("per_metre", [1, 100, 1000])
def test_clouds_of_the_person_alone_stay_whole_in_any_unit(tmp_path, frames, per_metre):
    for number, (_, vertices) in enumerate(frames[:3]):
        saved(tmp_path / f"{number}.PLY", binary_ply(vertices * per_metre))
    found = read_clouds(tmp_path, Options(fps=30))
    assert_is_the_person(found.clouds[2], frames[2][1])
    assert found.floor is None
    assert len(found.notes) == (per_metre != 1)


def save_openpose(folder, count):
    folder.mkdir(exist_ok=True)
    rest = rest_joints(Shape())
    names = "head neck right_shoulder right_elbow right_wrist left_shoulder left_elbow left_wrist "
    names += "pelvis right_hip right_knee right_ankle left_hip left_knee left_ankle head head head "
    names += "head left_foot left_foot left_ankle right_foot right_foot right_ankle"
    pixels = sensor().project(rest[[JOINT[name] for name in names.split()]])
    person = {"pose_keypoints_2d": np.column_stack([pixels, np.ones(25)]).ravel().tolist()}
    for number in range(count):
        saved(folder / f"colour_{number:04}_keypoints.json", json.dumps({"people": [person]}))
    return pixels[0]


@pytest.mark.parametrize("subfolder", ["", "pose"])
def test_openpose_files_come_along_with_their_rays_kept(folder, subfolder):
    nose = save_openpose(folder / subfolder, FRAMES)
    saved(folder / "camera.json", json.dumps(LENS | {"fy": 180, "cx": 110}))
    keypoints = read_clouds(folder, Options(start=0.1)).keypoints
    assert keypoints.pixels.shape == (FRAMES - 3, 23, 2)
    ray = (keypoints.pixels[0, KEYPOINT["nose"]] - np.divide(SIZE, 2)) / keypoints.focal_px
    np.testing.assert_allclose(ray, (nose - [110, 89.5]) / [FOCAL, 180])


def test_clouds_in_opengl_axes_are_rotated_to_the_keypoints_camera(tmp_path, frames):
    for number, (_, vertices) in enumerate(frames[:2]):
        saved(tmp_path / f"{number}.ply", binary_ply(vertices * [1, -1, -1]))
    save_openpose(tmp_path, 2)
    assert "not used" in read_clouds(tmp_path, Options()).notes[-1]
    found = read_clouds(tmp_path, Options(size=SIZE, focal_px=FOCAL))
    assert_is_the_person(found.clouds[0], frames[0][1])


def test_bad_folders_are_refused_with_their_cause(folder, frames, monkeypatch, capfd):
    def refused(cause):
        with pytest.raises(HumorError, match=cause):
            read_clouds(folder, Options())

    save_openpose(folder / "pose", FRAMES - 2)
    refused("6 frames of scans but 4 of OpenPose")
    save_openpose(folder / "pose", FRAMES)
    saved(folder / "depth9.png", (folder / "depth9.png").read_bytes()[:2000])
    refused(r"depth9\.png: is damaged")
    save_depths(folder, [(0 * image, None) for image, _ in frames])
    refused("nothing of a person's size")
    (folder / "camera.json").unlink()
    refused("states no camera")
    monkeypatch.setattr(cloud_files, "MAX_FRAMES", 3)
    refused("over 3 scans")
    assert not capfd.readouterr().err


def test_reading_can_be_cancelled(folder):
    def cancel(stage, done):
        raise Cancelled

    with pytest.raises(Cancelled):
        read_clouds(folder, Options(), cancel)
