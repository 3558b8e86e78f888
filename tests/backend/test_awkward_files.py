"""Flat markers, thousands separators, odd markers and names, rare colours, and lack of memory."""

import errno

import av
import numpy as np
import pytest
import torch
from humor_backend import cli
from humor_backend.batch.outcome import outcome_of
from humor_backend.body.skeleton import JOINT, JOINT_NAMES, KEYPOINT_NAMES, MARKER
from humor_backend.core.errors import HumorError, is_out_of_memory
from humor_backend.core.options import Options
from humor_backend.formats.bvh import read_bvh
from humor_backend.formats.cells import number_style, to_numbers
from humor_backend.formats.keypoints.plausibility import UNSURE
from humor_backend.formats.motions import write_motion
from humor_backend.formats.video.decode import read_frames
from humor_backend.motion.doubt import doubtful_limbs
from humor_backend.perception.sources import read_observations
from humor_backend.reconstruct import job
from humor_backend.worker.messages import Failed, Start
from humor_backend.worker.server import Server
from hypothesis import given
from hypothesis import strategies as st
from keypoint_files import PIXELS, SIZE
from walk_seen import true_walk

PARTS = ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
LIMBS = [f"{side}_{part}" for part in PARTS for side in ("left", "right")]


def trc(folder, names, points, write=str, separator="\t", unit="m"):
    rows = [["PathFileType", 4], ["DataRate", "Units"], [30, unit], ["Frame#", "Time", *names]]
    for n, frame in enumerate(points):
        rows.append([n, "", *("" if np.isnan(v) else write(float(v)) for v in frame.ravel())])
    (path := folder / "a.trc").write_text("\n".join(separator.join(map(str, r)) for r in rows))
    return path


def limb_joints(seconds=1.0):
    return true_walk(seconds).joints[:, [JOINT[name] for name in LIMBS]].copy()


@pytest.mark.parametrize(("z", "layout"), [(0, None), (1, None), (np.nan, None), (None, "2d")])
def test_a_trc_file_may_hold_pixels(tmp_path, z, layout):
    depth = np.random.default_rng(0).normal(0, 40, PIXELS.shape[:2])
    points = np.dstack([PIXELS, depth if z is None else np.full_like(depth, z)])
    points[2, 5] *= 0
    path = trc(tmp_path, [f"Ann:{name}" for name in KEYPOINT_NAMES], points)
    found = read_observations(path, Options(layout=layout, size=SIZE))
    assert found.markers is None and found.keypoints.image_size == SIZE
    assert np.argwhere(found.keypoints.confidence == 0).tolist() == [[2, 5]]
    np.testing.assert_allclose(found.keypoints.pixels[3:], PIXELS[3:])
    np.testing.assert_allclose(found.times, np.arange(len(PIXELS)) / 30)


def test_flat_metres_with_y_up_become_an_upright_image(tmp_path):
    points = np.dstack([(PIXELS - [300, 400]) / [150, -150], 0 * PIXELS[..., 0]])
    found = read_observations(trc(tmp_path, KEYPOINT_NAMES, points), Options()).keypoints
    assert (found.pixels > 0).all() and (found.pixels < found.image_size).all()
    found, true = (p - p.mean((0, 1)) for p in (found.pixels, PIXELS))
    np.testing.assert_allclose(found / found.std(), true / true.std(), atol=1e-6)


@pytest.mark.parametrize(("z", "layout", "cause"), [(0, "3d", "no z"), (1, "2d", "has Z up")])
def test_a_layout_that_the_markers_contradict_is_refused(tmp_path, z, layout, cause):
    with pytest.raises(HumorError, match=cause):
        read_observations(trc(tmp_path, LIMBS, limb_joints() * [1, 1, z]), Options(layout=layout))


def formatted(number, decimals, thousands, point):
    return f"{number:,.{decimals}f}".translate({ord(","): thousands, ord("."): point})


STYLES = [(",", "."), (".", ","), ("'", "."), (" ", ","), ("\u202f", ","), ("", ","), ("", ".")]


@given(st.sampled_from(STYLES), st.integers(0, 4), st.integers(0, 99), st.sampled_from([1, 30]))
def test_numbers_in_any_locale(style, decimals, seed, spread):
    values = np.random.default_rng(seed).uniform(-200, 1500, (20, 12)) * [spread, *[1] * 11]
    rows = [[formatted(value, decimals, *style) for value in row] for row in values]
    found = number_style("\n" + "\n".join(map(";".join, rows)), 0, ";")
    read = [to_numbers(row, 1, found) for row in rows]
    np.testing.assert_allclose(read, values.round(decimals), atol=1e-9)


@pytest.mark.parametrize(("separator", "style"), [(",", STYLES[0]), (";", STYLES[1])])
def test_a_spreadsheets_thousands_in_a_table_and_a_trc_file(tmp_path, separator, style):
    def cell(number, decimals=0):
        return f'"{formatted(number, decimals, *style)}"'

    pixels = (3 * PIXELS).round()
    header = [f"{name}_{axis}" for name in KEYPOINT_NAMES for axis in "xyc"]
    lines = [separator.join(["frame", "width", "height", *header])]
    for n, frame in enumerate(pixels):
        cells = [c for x, y in frame for c in (cell(x), cell(y), cell(0.9, 3))]
        lines.append(separator.join([cell(995 + n), cell(2304), cell(1728), *cells]))
    (tmp_path / "a.csv").write_text("\n".join(lines))
    found = read_observations(tmp_path / "a.csv", Options()).keypoints
    assert pixels.max() > 1000 and found.image_size == (2304, 1728)
    np.testing.assert_array_equal(found.pixels, pixels)

    path = trc(tmp_path, LIMBS, 1000 * limb_joints(), cell, separator, "mm")
    markers = read_observations(path, Options()).markers
    np.testing.assert_allclose(
        markers.positions[:, [MARKER[name] for name in LIMBS]], limb_joints(), atol=6e-4
    )


@pytest.mark.parametrize("others", ["1,204;2,310", "561.25;12.5"])
def test_a_number_that_nothing_explains_is_refused(others):
    style = number_style(f"\n{others};1,034", 0, ";")
    with pytest.raises(HumorError, match="line 7 holds '1,034', which may be thousands"):
        to_numbers(["1,034"], 7, style)


@pytest.mark.parametrize(("sacrum", "wrist"), [("VSAC", "WRI"), ("V.Sacral", ".Wrist")])
def test_helen_hayes_names(tmp_path, sacrum, wrist):
    left = {"ASI": (0.13, -0.06, 0.99), "KNE": (0.165, 0, 0.51), "ANK": (0.152, 0, 0.077)}
    left |= {"SHO": (0.18, 0, 1.42), "ELB": (0.445, 0, 1.37), wrist: (0.685, 0, 1.37)}
    points = {f"L{name}": point for name, point in left.items()} | {sacrum: (0, 0.11, 0.99)}
    points |= {f"R{name}": np.multiply(point, [-1, 1, 1]) for name, point in left.items()}
    path = trc(tmp_path, points, np.add([list(points.values())] * 3, [1, 1, 0]))
    markers = read_observations(path, Options()).markers
    assert markers.confidence[:, [MARKER[name] for name in LIMBS]].all()
    np.testing.assert_allclose(markers.positions[0, MARKER["right_wrist"]], [0.315, 1, 1.37])
    np.testing.assert_allclose(markers.positions[0, MARKER["left_hip"]], [1.09, 1, 0.9], atol=0.01)


def test_arms_without_markers_hang(tmp_path):
    take = job.reconstruct(trc(tmp_path, LIMBS[:6], limb_joints()[:, :6]), Options())
    for side in ("left", "right"):
        arm = take.joints[:, JOINT[f"{side}_wrist"]] - take.joints[:, JOINT[f"{side}_shoulder"]]
        assert (arm[:, 2] < -0.85 * np.linalg.norm(arm, axis=-1)).all() and arm[:, 2].max() < -0.4
    assert (take.joints[:, JOINT["head"], 2] - take.root[:, 2]).min() > 0.5
    assert doubtful_limbs(take)[:, :4].all(0).tolist() == [True, True, False, False]


def test_only_the_point_that_no_body_fits_is_unsure(tmp_path):
    points = limb_joints(3.0)
    points += np.random.default_rng(0).normal(0, 0.03, points.shape)
    assert not read_observations(trc(tmp_path, LIMBS, points), Options()).notes
    points[30:60, LIMBS.index("left_wrist"), 2] -= 0.4
    found = read_observations(trc(tmp_path, LIMBS, points), Options())
    frames, markers = np.nonzero(found.markers.confidence == UNSURE)
    assert frames.tolist() == list(range(30, 60)) and set(markers) == {MARKER["left_wrist"]}
    assert "33% of the frames no body fits the points (left wrist)" in found.notes[0]


def test_a_bad_triangulation_gives_a_doubtful_take(shared_data):
    take = job.reconstruct(shared_data / "cases/files/bad_triangulation.csv", Options(end=1))
    assert any("no body fits" in note for note in take.notes)
    assert doubtful_limbs(take).mean() > 0.9 and take.observed.mean() < 0.7


@pytest.mark.parametrize("name", ["Bone{1}", "{a}", "a{", "}", "{", "a { b } c", "{OFFSET"])
@pytest.mark.parametrize("joint", ["pelvis", "left_knee"])
def test_braces_in_a_bvh_bones_name(tmp_path, name, joint):
    write_motion(true_walk(0.4), path := tmp_path / "a.bvh")
    plain = read_bvh(path)
    path.write_text(path.read_text().replace(f" {joint}\n", f" {name}\n"))
    found = read_bvh(path)
    assert found.names == tuple(name if n == joint else n for n in plain.names)
    assert set(JOINT_NAMES) - set(found.names) == {joint}
    np.testing.assert_array_equal(found.positions, plain.positions)


def tagged_video(path, planes, **tags):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", 30, options={"qp": "0"})
        stream.width, stream.height, stream.pix_fmt = 32, 32, "yuv444p"
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for _ in range(3):
            pixels = np.uint8(planes)[:, None, None].repeat(32, 1).repeat(32, 2)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "yuv444p")))
        container.mux(stream.encode(None))
    return path


@pytest.mark.parametrize(("colour_range", "planes"), [(2, (120, 128, 208)), (1, (119, 128, 198))])
def test_a_video_in_ycgco_has_its_colours(tmp_path, colour_range, planes):
    path = tagged_video(tmp_path / "a.mp4", planes, colorspace=8, color_range=colour_range)
    colours = [frame.picture.rgb[9, 9] for frame in read_frames(path)]
    np.testing.assert_allclose(colours, [[200, 120, 40]] * 3, atol=2)


@pytest.mark.parametrize("tag", ["colorspace", "color_trc", "color_primaries"])
def test_any_colour_tag_is_decoded(tmp_path, tag):
    for value in range(1, 13 if tag == "color_primaries" else 18):
        path = tagged_video(tmp_path / "a.mkv", (126, 128, 128), **{tag: value})
        for grey in (False, True):
            frames = [frame.picture.rgb for frame in read_frames(path, grey=grey)]
            assert len(frames) == 3 and np.abs(np.subtract(frames, 128.0)).max() < 3, value


def exhaust(*_, **__):
    torch.empty(2**60, dtype=torch.uint8)


def test_torch_without_memory_gives_one_line_everywhere(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(job, "reconstruct", exhaust)
    path = trc(tmp_path, LIMBS, limb_joints())
    assert cli.main(["reconstruct", str(path), "-o", str(tmp_path / "a.npz")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "not enough memory" in line
    outcome = outcome_of(exhaust)
    assert "out of memory" in outcome.error and not outcome.details
    with (tmp_path / "replies").open("wb") as replies:
        ending = Server({"fit": exhaust}, None, replies)._run(Start(1, "fit", {}))
    assert ending == Failed(1, outcome.error, "")


def test_each_librarys_words_for_it():
    texts = [
        "MPS backend out of memory",
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED",
        "std::bad_alloc",
    ]
    texts += ["DefaultCPUAllocator: not enough memory: you tried to allocate 9 bytes."]
    assert all(is_out_of_memory(RuntimeError(text)) for text in texts)
    assert is_out_of_memory(OSError(errno.ENOMEM, "Cannot allocate memory"))
    assert not is_out_of_memory(RuntimeError("shapes cannot be multiplied"))
    assert not is_out_of_memory(FileNotFoundError(errno.ENOENT, "missing", "out of memory.mp4"))
