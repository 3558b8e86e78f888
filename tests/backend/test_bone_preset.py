import pytest
from humor_backend.core.errors import HumorError
from humor_backend.formats.bone_preset import read_preset, write_preset
from hypothesis import given
from hypothesis import strategies as st

BONES = {"root": "Wurzel", "pelvis": "mixamorig:Hüfte", "left_wrist": "Bip01 L Hand"}
TEXT = "HuMoR bone map 1\n" + "".join(f"{joint} = {bone}\n" for joint, bone in BONES.items())


@given(st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1, max_size=63))
def test_any_bone_name_comes_back(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "any.bonemap"
    write_preset({"pelvis": name, "head": "x"}, path)
    assert read_preset(path) == {"pelvis": name, "head": "x"}


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode("cp1252"),
        f"My knight\n\n{TEXT}\n# no fingers\nneck =\n".encode("utf-8-sig"),
        TEXT.replace(" = ", ";").replace("\n", ";;\n").encode(),
        TEXT.replace(" = ", "\t").replace("left_wrist", "Left Wrist").encode(),
        "".join(f'"{line}"\n' for line in TEXT.splitlines()).encode(),
        "".join(f'"{line}"\n' for line in TEXT.replace(" = ", '","').splitlines()).encode(),
    ],
)
def test_a_preset_reads_the_same_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "saved.bonemap").write_bytes(saved)
    assert read_preset(path) == BONES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no line"),
        (TEXT.replace("map 1", "map 2"), "format version 2"),
        (TEXT + "tail = x", 'line 5 names no joint: "tail = x"'),
        (TEXT + "pelvis = x", "line 5 gives pelvis a second bone"),
        (TEXT + "#" * 2**21, "the limit"),
    ],
    ids=range(5),
)
def test_a_bad_preset_gets_its_cause(tmp_path, text, message):
    (path := tmp_path / "bad.bonemap").write_text(text, encoding="utf-8")
    with pytest.raises(HumorError, match=message):
        read_preset(path)
