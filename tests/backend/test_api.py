"""The documented Python API, and the aliases of released names."""

import re
import tomllib
from pathlib import Path

import humor_backend.reconstruct.linear as released_path
import pytest
import torch
from humor_backend import api
from humor_backend.environment.detector_files import holds_detector
from humor_backend.environment.folders import models_folder
from humor_backend.solver import residual

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/python.md").read_text(encoding="utf-8")


def test_the_page_names_all_of_the_api():
    assert [name for name in api.__all__ if not re.search(rf"`{name}\b", PAGE)] == []


@pytest.mark.skipif(not holds_detector(models_folder()), reason="set-up has not run")
def test_the_page_s_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = PAGE.split("```python")[1].split("```")[0]
    exec(example.replace('"samples/walk.mp4"', repr(str(ROOT / "samples/walk.mp4"))), {})
    assert api.read_motion(Path("child.bvh")).shape.height == pytest.approx(1.2, abs=0.05)


def test_a_moved_module_is_the_same_one_with_its_old_names_and_keywords():
    assert released_path is residual
    old = released_path.Linear(value=torch.ones(1, 1, 1), slope=torch.ones(1, 2, 1, 1))
    assert old.slope is old.jacobian
    assert old.weighted(torch.ones(1, 1, 1), doubt_from=1).value == pytest.approx(0.5**0.5)
    with pytest.raises(AttributeError, match="Unknown"):
        _ = released_path.Unknown


def test_the_project_uses_no_old_module():
    moved = tomllib.loads((ROOT / "backend/aliases/table.toml").read_text(encoding="utf-8"))[
        "modules"
    ]
    pattern = re.compile(rf"backend}}?\.({'|'.join(map(re.escape, moved))})\b")
    parts = ("humor_blender", "operators", "panels", "benchmarks", "scripts")
    for path in (path for part in parts for path in (ROOT / part).rglob("*.py")):
        assert not pattern.search(path.read_text(encoding="utf-8")), path
