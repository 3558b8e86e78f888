import gzip

import numpy as np
import pytest
from humor_backend.body.shape import Shape, rest_joints
from humor_backend.body.skeleton import JOINT_NAMES, MARKER
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.formats.keypoints import detections
from humor_backend.perception.sources import read_observations, read_people
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

JOINTS = dict(zip(JOINT_NAMES[:22], rest_joints(Shape()).round(4), strict=False))
LIMBS = [f"{s}_{p}" for s in ("left", "right") for p in ("hip", "knee", "ankle", "elbow", "wrist")]


def text(points=JOINTS, frames=5, unit="mm", scale=1000, rate=50, decimals=5):
    """The points move 1 cm along X a frame."""
    lines = [
        "PathFileType\t4\t(X/Y/Z)\ttake.trc",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits",
        f"{rate}\t{rate}\t{frames}\t{len(points)}\t{unit}",
        "Frame#\tTime\t" + "".join(f"{name}\t\t\t" for name in points),
        "\t\t" + "\t".join(f"{axis}{n + 1}" for n in range(len(points)) for axis in "XYZ"),
        "",
    ]
    for n in range(frames):
        values = scale * np.add(list(points.values()), [0.01 * n, 0, 0]).ravel()
        cells = [str(n + 1), f"{2 + n / rate:.{decimals}f}", *(f"{v:.6f}" for v in values)]
        lines.append("\t".join(cells))
    return "\n".join(lines) + "\n"


def with_cells(content, row, first, *values):
    lines = [line.split("\t") for line in content.split("\n")]
    lines[6 + row][first : first + len(values)] = values
    return "\n".join("\t".join(line) for line in lines)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("trc") / "take.txt"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_observations(path, Options(**options))

    return read


@pytest.mark.parametrize(
    "content",
    [
        text(),
        text(unit="M", scale=1),
        text(unit="inches", scale=1 / 0.0254),
        text().replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(text().encode()),
        text().upper(),
        text().replace("\t", ","),
        text().replace("\t", "  "),
        text().replace("\t", ";").replace(".", ","),
        "\n".join('"' + line.replace("\t", '","') + '"' for line in text().split("\n")),
        "Squats, second take\n\n" + text().replace("\n", "\t\t\n\t\n"),
        text({f"Ann:{name}": point for name, point in JOINTS.items()}),
    ],
    ids=range(12),
)
def test_our_own_joints_come_back_however_they_were_saved(read, content):
    found = read(content)
    np.testing.assert_allclose(found.times, np.arange(5) / 50)
    expected = np.add(list(JOINTS.values()), [0.04, 0, 0])
    np.testing.assert_allclose(found.markers.positions[4, :22], expected, atol=1e-6)
    assert found.markers.confidence[4].tolist() == [1] * 22 + [0] * 11
    assert not found.notes


@pytest.mark.parametrize("style", ["{S}{Part}", "{s}_{part}", "{Part}{Side}", "{part}.{s}"])
def test_joint_names_in_any_style(read, style):
    points = {}
    for name in LIMBS:
        side, part = name.split("_")
        words = {"s": side[0], "side": side, "part": part}
        words |= {key.title(): word.title() for key, word in words.items()}
        points[style.format(**words)] = JOINTS[name]
    found = read(text(points))
    for name in LIMBS:
        np.testing.assert_allclose(found.markers.positions[0, MARKER[name]], JOINTS[name])
    assert found.notes == ("No markers were found for: left shoulder, right shoulder.",)


def plug_in_gait():
    left = {"ASI": (0.13, -0.06, 0.99), "PSI": (0.05, 0.11, 0.99), "SHO": (0.18, -0.01, 1.42)}
    left |= {"KNE": (0.165, 0.008, 0.51), "ANK": (0.152, 0.008, 0.077), "ELB": (0.445, 0.02, 1.368)}
    left |= {"WRA": (0.685, -0.04, 1.368), "WRB": (0.685, 0.022, 1.368)}
    left |= {"HEE": (0.112, 0.065, 0.047), "TOE": (0.115, -0.122, 0.047)}
    left |= {"FHD": (0.06, -0.11, 1.64), "BHD": (0.06, 0.03, 1.64)}
    points = {f"L{name}": np.array(point) for name, point in left.items()}
    points |= {f"R{name}": np.multiply(point, [-1, 1, 1]) for name, point in left.items()}
    return points | {"C7": np.array([0, 0.065, 1.47])}


@pytest.mark.parametrize("seed", range(3))
def test_skin_markers_give_joint_centres_along_any_axes(read, seed):
    rotation = Rotation.random(random_state=seed)
    markers = read(text({name: rotation.apply(p) for name, p in plug_in_gait().items()})).markers
    found = dict(zip(MARKER, rotation.inv().apply(markers.positions[0]), strict=True))
    # Harrington's equations, for a pelvis 260 mm wide and 170 mm deep.
    np.testing.assert_allclose(found["right_hip"], [-0.0931, -0.0093, 0.9011], atol=1e-4)
    for part in ("knee", "ankle", "foot", "shoulder", "wrist"):
        for name in (f"left_{part}", f"right_{part}"):
            assert np.linalg.norm(found[name] - JOINTS[name]) < 0.012, name
    assert found["nose"][1] < found["left_ear"][1] and found["left_ear"][0] > 0
    wrist, knee, elbow = (MARKER[f"left_{part}"] for part in ("wrist", "knee", "elbow"))
    assert 1 == markers.confidence[0, wrist] > markers.confidence[0, knee]
    assert markers.confidence[0, knee] > markers.confidence[0, elbow] > 0


@pytest.mark.parametrize("gap", ["", "NaN", "-nan", "#N/A", "0", "inf"])
def test_a_gap_has_no_confidence(read, gap):
    markers = read(with_cells(text(), 2, 2 + 3 * MARKER["left_knee"], gap, gap, gap)).markers
    assert np.argwhere(markers.confidence[:, :22] == 0).tolist() == [[2, MARKER["left_knee"]]]
    assert np.isfinite(markers.positions).all()


def test_times(read):
    np.testing.assert_allclose(read(text(rate=120, decimals=2)).times, np.arange(5) / 120)
    uneven = read(with_cells(text(), 4, 1, "2.5"), fps=7).times
    np.testing.assert_allclose(uneven, [0, 0.02, 0.04, 0.06, 0.5])
    timeless = text(decimals=0).replace("50\t50", "\t")
    np.testing.assert_allclose(read(timeless, fps=10).times, np.arange(5) / 10)
    part = read(text(), start=0.02, end=0.06)
    np.testing.assert_allclose(part.times, [0.02, 0.04, 0.06])
    np.testing.assert_allclose(part.markers.positions[:, 0, 0], [0.01, 0.02, 0.03])


def test_without_times_or_a_rate_one_is_assumed(read):
    found = read(text(decimals=0).replace("50\t50", "0\t0"))
    assert found.times[3] == pytest.approx(0.1) and "30 frames a second" in found.notes[0]


@pytest.mark.parametrize(
    ("unit", "scale", "said"),
    [
        ("px", 1000, "millimetres"),
        ("m", 1000, "millimetres"),
        ("mm", 100, "centimetres"),
        ("mm", 1, "in metres"),
        ("mm", 7, "scaled to a person"),
    ],
)
def test_a_wrong_unit_is_found_from_the_limbs(read, unit, scale, said):
    found = read(text(unit=unit, scale=scale))
    np.testing.assert_allclose(found.markers.positions[0, :22], list(JOINTS.values()), atol=1e-3)
    assert f"The stated unit, {unit}," in found.notes[0] and said in found.notes[0]


def test_left_handed_axes_are_mirrored(read):
    found = read(text({name: p * [-1, 1, 1] for name, p in plug_in_gait().items()}))
    expected = read(text(plug_in_gait())).markers.positions[0]
    np.testing.assert_allclose(found.markers.positions[0], expected, atol=1e-6)
    assert "mirrored" in found.notes[0]


@pytest.mark.parametrize("mark", ":_")
def test_each_subject_is_a_person_and_a_prop_is_not(tmp_path, mark):
    points = {
        f"Second{mark}{name}": p + np.array([2, 0, 0])
        for name, p in plug_in_gait().items()
        if "HD" not in name
    }
    points |= {f"First{mark}{name}": p for name, p in plug_in_gait().items()}
    points |= {f"Box{mark}{n}": np.ones(3) * n for n in range(1, 6)}
    (path := tmp_path / "two.trc").write_text(text(points))
    people = read_people(path, Options())
    assert [round(p.markers.positions[0, 0, 0]) for p in people] == [0, 2]


@pytest.mark.parametrize(
    "names",
    [
        "*FWT *BWT *TSH *KNE *ANK *ELB *IWR *OWR *HEL *TOE",
        "Waist*Front Waist*Back *ShoulderTop *KneeOut *AnkleOut *ElbowOut "
        "*WristIn *WristOut *Heel *ToeIn",
        "*ASIS *PSIS *SHO *LEK *LM *LEE *LW *MW *HEE *TOE",
        "*_IAS *_IPS *_CAE *_FLE *_FAL *_HLE *_RSP *_USP *_FCC *_FM2",
    ],
)
def test_other_marker_sets_give_the_same_joints(read, names):
    usual = {name: p for name, p in plug_in_gait().items() if name[1:] not in ("FHD", "BHD", "7")}
    renamed = [name.replace("*", side) for side in "LR" for name in names.split()]
    found = read(text(dict(zip(renamed, usual.values(), strict=True)))).markers.positions
    np.testing.assert_allclose(found, read(text(usual)).markers.positions)


def test_rows_that_were_removed_are_noted(read):
    assert read(text().rsplit("\n", 2)[0] + "\n").notes == (
        "The header states 5 frames, but the file holds 4.",
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text()[:-900], "cut off"),
        (text(frames=0), "cut off"),
        (text(frames=1), "single frame"),
        (text()[:100], "no line of 'Frame#'"),
        (with_cells(text(), 1, 5, "1,23.5"), "line 8 holds '1,23.5'"),
        (with_cells(text(), 3, 0, "1", "2.0"), "out of order"),
        (with_cells(text(), 3, 68, "7"), "line 10 has 69 values"),
        (with_cells(text(), 3, 5, "", "", "").replace("\t", " "), "line 10 has 65 values"),
        ("\n".join(line.rpartition("\t")[0] for line in text().split("\n")), "columns are not"),
        (text({f"M{n}": point for n, point in enumerate(JOINTS.values())}), "no known set"),
        ("Shopping\neggs\n", "is not a video, nor text of a known kind"),
    ],
    ids=range(11),
)
def test_bad_files_name_their_cause(read, content, cause):
    content = content.replace("\tUnits", "\tUnits\t").replace("\tmm", "\tmm\t")
    with pytest.raises(HumorError, match=r"^\S*take\.txt: [^\n]*$") as caught:
        read(content)
    assert cause in str(caught.value)


def test_the_limit(read, monkeypatch):
    monkeypatch.setattr(detections, "MAX_TOTAL_POINTS", 100)
    with pytest.raises(HumorError, match="over the limit"):
        read(text())


@settings(max_examples=150)
@given(st.integers(0, 1500), st.integers(0, 40), st.text('\t\n ,;".-0e9Xn:', max_size=6))
def test_any_damage_gives_finite_markers_or_a_clear_error(read, offset, removed, added):
    content = text(frames=3)
    try:
        found = read(content[:offset] + added + content[offset + removed :])
    except HumorError as error:
        assert "take.txt" in str(error)
    else:
        assert np.isfinite(found.markers.positions).all() and (np.diff(found.times) > 0).all()


@pytest.mark.parametrize(
    ("name", "frames", "seconds"),
    [
        ("pose2sim_balance", 100, 1.65),
        ("caliscope_holistic", 267, 8.867),
        ("opencap_markers", 861, 8.6),
    ],
)
def test_real_files_give_limbs_of_human_length(shared_data, name, frames, seconds):
    found = read_observations(shared_data / f"keypoints/{name}.trc", Options())
    assert len(found.times) == frames and found.times[-1] == pytest.approx(seconds)
    for a, b in (("hip", "knee"), ("knee", "ankle"), ("shoulder", "elbow"), ("elbow", "wrist")):
        for side in ("left", "right"):
            ends = [MARKER[f"{side}_{a}"], MARKER[f"{side}_{b}"]]
            points = found.markers.positions[found.markers.confidence[:, ends].all(1)][:, ends]
            assert 0.2 < np.median(np.linalg.norm(np.diff(points, axis=1), axis=-1)) < 0.52
