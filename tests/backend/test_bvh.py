import gzip
import re

import numpy as np
import pytest
from humor_backend.core.errors import HumorError
from humor_backend.formats.bvh import read_bvh
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

TEXT = """HIERARCHY
ROOT Hüfte
{
  OFFSET 5.0 5.0 5.0
  CHANNELS 6 Xposition Yposition Zposition Zrotation Xrotation Yrotation
  JOINT Left Leg
  {
    OFFSET 1.5 0.0 0.0
    CHANNELS 3 Xrotation Yrotation Zrotation
    End Site
    {
      OFFSET 0.0 -2.0 0.0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.033333
0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0 0.0
1.0 2.0 3.0 90.0 0.0 0.0 90.0 0.0 0.0
"""
POSITIONS = [[[0, 0, 0], [1.5, 0, 0], [1.5, -2, 0]], [[1, 2, 3], [1, 3.5, 3], [1, 3.5, 1]]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("bvh") / "clip.bvh"

    def read(data):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_bvh(path)

    return read


SAVED_AS = {
    "plain": TEXT,
    "gzip": gzip.compress(TEXT.encode()),
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "empty rows": TEXT.replace("\n", " \n\n"),
    "title": "Exported motion\n" + TEXT,
    "decimal commas": TEXT.replace(".", ","),
    "tabs": TEXT.replace("0 ", "0\t"),
    "lower case": re.sub(r"[A-Z]{4,}|[XYZ]", lambda word: word[0].lower(), TEXT),
    "braces on the line": re.sub(r"\n\s*\{", " {", TEXT),
    "end of file mark": TEXT + "\x1a",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    motion = read(SAVED_AS[form])
    assert motion.names == ("Hüfte", "Left Leg", "Left Leg_end")
    assert motion.parents == (-1, 0, 1)
    assert np.allclose(motion.positions, POSITIONS)
    assert motion.times.tolist() == [0, 1 / 30]


@given(st.permutations("XYZ"), st.lists(st.floats(-720, 720), min_size=3, max_size=3))
def test_rotations_follow_the_order_of_their_channels(read, order, degrees):
    channels = " ".join(f"{axis}rotation" for axis in order)
    motion = read(
        f"HIERARCHY ROOT a {{ CHANNELS 3 {channels} }} MOTION Frames: 1 Frame Time: 1\n"
        + " ".join(map(str, degrees))
    )
    assert np.allclose(
        motion.rotations, Rotation.from_euler("".join(order), degrees, True).as_matrix()
    )


@pytest.mark.parametrize(
    "old, new, message",
    [
        (TEXT, "", "no BVH file"),
        ("MOTION", "", "no MOTION"),
        ("Frames: 2", "Frames: 3", "cut off after 2 of its 3"),
        ("Frames: 2", "Frames: 1", "more numbers"),
        ("Frames: 2", "Frames: 0", "no motion"),
        ("Frames: 2", "Frames: 999999999", "limit"),
        ("0.033333", "0", "Frame Time"),
        ("3.0 90.0", "3.0 nan", "frame 2 holds nan"),
        ("3.0 90.0", "3.0 ninety", "frame 2 holds text"),
        ("-2.0", "two", "'two' stands where a number"),
        ("3 Xrotation", "3 Xscale", "CHANNELS of 'Left Leg'"),
        ("}\nMOTION", "MOTION", "missing"),
        ("MOTION", "ROOT b { }\nMOTION", "more than one skeleton"),
        ("End Site", "JOINT a { }\n" * 1000, "over 1000 joints"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_is_named(read, old, new, message):
    with pytest.raises(HumorError, match=rf"clip\.bvh: .*{message}"):
        read(TEXT.replace(old, new))


@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text("{}\n -e.019JOINT\0", max_size=6))
def test_any_edit_gives_finite_motion_or_one_line(read, start, count, inserted):
    try:
        assert np.isfinite(read(TEXT[:start] + inserted + TEXT[start + count :]).positions).all()
    except HumorError as error:
        assert "clip.bvh" in str(error) and "\n" not in str(error)
