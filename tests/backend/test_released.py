"""What the release wrote still opens, and what it offered can still be called the same way."""

import json
import re
import tomllib
from dataclasses import asdict
from importlib import import_module

import numpy as np
import pytest
import typer
from compatibility import RELEASED, breaks, describe, describe_signature, literal, snapshot_of
from humor_backend import cli
from humor_backend.body.shape import Shape, standing_height
from humor_backend.cleanup.clean import clean
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.formats.motions import read_motion
from humor_backend.formats.npz import read_take, write_take
from humor_backend.retarget.job import retarget

TAKE = RELEASED / "walk.npz"


@pytest.fixture
def take():
    return read_take(TAKE)


def arrays_of(path):
    with np.load(path) as file:
        return dict(file)


def describe_take(arrays):
    names = ("joint_names", "contact_names", "shape_names")
    keys = {key: {"kind": a.dtype.kind, "shape": list(a.shape)} for key, a in arrays.items()}
    return {"keys": keys} | {name: arrays[name].tolist() for name in names}


def describe_command(command):
    described = {"positional": [], "options": {}}
    for parameter in command.params:
        entry = {"required": parameter.required}
        entry |= {} if parameter.required else {"default": literal(parameter.default)}
        entry |= {"repeats": True} if parameter.multiple or parameter.nargs == -1 else {}
        if parameter.param_type_name == "argument":
            described["positional"].append(entry)
            continue
        for flags, negates in ((parameter.opts, False), (parameter.secondary_opts, True)):
            option = entry | {"takes_value": not parameter.is_flag, "negates": negates}
            described["options"] |= dict.fromkeys(flags, option)
    commands = getattr(command, "commands", {})
    return described | {"commands": {name: describe_command(c) for name, c in commands.items()}}


def describe_module(module, names):
    found = import_module(f"humor_backend.{module}")
    # The Typer application is callable, and commands.json describes it.
    values = {name: getattr(found, name) for name in names if hasattr(found, name)}
    return {name: {} if v is cli.app else describe(v) for name, v in values.items()}


def test_the_released_take_opens(take):
    stored = arrays_of(TAKE)
    assert (take.source, take.method) == ("walk.mp4", "humor")
    assert take.notes == tuple(stored["notes"])
    assert take.shape.height == pytest.approx(1.75)
    assert asdict(take.shape) == dict(zip(stored["shape_names"], stored["shape"], strict=True))
    for key in ("times", "joints", "rest_joints", "contacts", "observed"):
        np.testing.assert_allclose(getattr(take, key), stored[key], atol=1e-5, err_msg=key)
    assert take.camera.image_size == tuple(stored["image_size"])
    assert take.camera.focal_px == stored["focal_px"]
    np.testing.assert_array_equal(take.camera.world_from_camera, stored["world_from_camera"])


def test_a_take_is_written_with_the_released_keys_and_values(take, tmp_path):
    write_take(take, tmp_path / "again.npz")
    written = arrays_of(tmp_path / "again.npz")
    assert breaks(snapshot_of("take"), describe_take(written)) == []
    for key, stored in arrays_of(TAKE).items():
        if stored.dtype.kind == "f":
            np.testing.assert_allclose(written[key], stored, atol=1e-5, err_msg=key)
        else:
            np.testing.assert_array_equal(written[key], stored, err_msg=key)


def test_the_released_take_is_retargeted_cleaned_and_read_back(take, tmp_path):
    shape = Shape(height=1.4, weight=0.8)
    moved = retarget(take, shape, device="cpu")
    assert standing_height(shape, moved.rest_joints) == pytest.approx(1.4, abs=0.02)
    travel = [np.linalg.norm(t.root[-1] - t.root[0]) for t in (take, moved)]
    assert travel[1] / travel[0] == pytest.approx(1.4 / 1.75, abs=0.1)
    cleaned = clean(moved, device="cpu")
    assert 0 < np.linalg.norm(cleaned.joints - moved.joints, axis=-1).mean() < 0.03
    write_take(cleaned, tmp_path / "clean.npz")
    write_bvh(cleaned, tmp_path / "clean.bvh")
    assert read_take(tmp_path / "clean.npz").shape == shape
    for name in ("clean.npz", "clean.bvh"):
        np.testing.assert_allclose(read_motion(tmp_path / name).joints, cleaned.joints, atol=1e-3)


def test_the_command_line_works_on_the_released_take(take, tmp_path, capsys):
    assert cli.main(["report", str(TAKE), "--json"]) == 0
    assert set(snapshot_of("report_keys")) <= json.loads(capsys.readouterr().out).keys()
    assert cli.main(["convert", str(TAKE), "-o", str(tmp_path / "walk.bvh")]) == 0
    np.testing.assert_allclose(read_motion(tmp_path / "walk.bvh").joints, take.joints, atol=1e-3)


def test_the_commands_are_compatible():
    assert breaks(snapshot_of("commands"), describe_command(typer.main.get_command(cli.app))) == []


@pytest.mark.parametrize("option", snapshot_of("choices"))
def test_the_help_offers_the_released_choices(option):
    """The commands take plain text and check it themselves, so their help is the only list."""
    command, flag = option.split()
    parameters = typer.main.get_command(cli.app).commands[command].params
    (text,) = (parameter.help for parameter in parameters if flag in parameter.opts)
    assert set(snapshot_of("choices")[option]) <= set(re.findall(r"[\w-]+", text))


def test_the_console_script_is_the_released_one():
    project = tomllib.loads((RELEASED.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
    assert project["project"]["scripts"]["humor"] == "humor_backend.cli:main"


@pytest.mark.parametrize("module", snapshot_of("entry_points"))
def test_the_entry_points_are_compatible(module):
    released = snapshot_of("entry_points")[module]
    assert breaks(released, describe_module(module, released), module) == []


def test_every_public_name_is_importable():
    missing = []
    for module, names in snapshot_of("public_names").items():
        try:
            found = import_module(f"humor_backend.{module}".rstrip("."))
        except ImportError as error:
            missing.append(f"{module}: {error}")
        else:
            missing += [f"{module}.{name}" for name in names if not hasattr(found, name)]
    assert missing == []


@pytest.mark.parametrize(
    ("function", "compatible"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, new=0, *, other=0, c=2: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
        (lambda renamed, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1, *, c=3: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
    ],
)
def test_only_optional_additions_to_a_signature_are_compatible(function, compatible):
    released = describe_signature(lambda a, b=1, *, c=2: 0)
    assert (not breaks(released, describe_signature(function))) == compatible


@pytest.mark.parametrize(("choices", "compatible"), [("axb", True), ("ba", False), ("a", False)])
def test_choices_may_only_be_added(choices, compatible):
    assert (not breaks({"choices": ["a", "b"]}, {"choices": list(choices)})) == compatible
