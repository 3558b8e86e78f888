"""Rules about the tree as a whole."""

import ast
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLENDER_MODULES = {"blf", "bmesh", "bpy", "bpy_extras", "gpu", "gpu_extras", "mathutils"}
# Each part, and the parts that it may import.
LAYERS = {
    "backend": {"backend"},
    "humor_blender": {"humor_blender", "backend"},
    "operators": {"operators", "humor_blender"},
    "panels": {"panels", "humor_blender"},
}


def imports(path, at_load_only=False):
    """The project's files, and the names of other packages, that a module imports."""
    files, packages, waiting = set(), set(), list(ast.parse(path.read_bytes()).body)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Import):
            packages |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            packages.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for stem in (base.parent, base, *(base / alias.name for alias in node.names)):
                found = (stem.with_suffix(".py"), stem / "__init__.py")
                files |= {f for f in found if f.is_file() and ROOT in f.parents[1:]}
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            waiting += node.orelse
        elif not (at_load_only and isinstance(node, ast.FunctionDef)):
            waiting += ast.iter_child_nodes(node)
    return files, packages


def packages_reached(paths, at_load_only=False):
    """Packages outside the standard library that these modules need, each with one that asks."""
    seen, waiting, reached = set(), set(paths), {}
    while waiting:
        seen.add(path := waiting.pop())
        files, packages = imports(path, at_load_only)
        waiting |= files - seen
        reached |= dict.fromkeys(packages - sys.stdlib_module_names, path)
    return reached


def sources(*parts):
    return [path for part in parts for path in (ROOT / part).rglob("*.py")]


@pytest.mark.parametrize("part", LAYERS)
def test_imports_point_one_way_and_are_relative(part):
    for path in sources(part):
        files, packages = imports(path)
        assert {file.relative_to(ROOT).parts[0] for file in files} <= LAYERS[part], path
        assert not packages & {"humor_backend", *LAYERS}, path


def test_the_backend_never_imports_blender():
    assert not BLENDER_MODULES & packages_reached(sources("backend")).keys()


def test_blender_imports_only_what_it_ships_with():
    reached = packages_reached(sources("humor_blender", "operators", "panels"))
    assert reached.pop("numpy")
    assert not {name: path for name, path in reached.items() if name not in BLENDER_MODULES}


def test_set_up_and_the_workers_start_need_the_standard_library_alone():
    assert not packages_reached(sources("backend/environment"))
    assert not packages_reached([ROOT / "backend/worker/__main__.py"], at_load_only=True)
    command = [sys.executable, "-S", "-m", "backend.environment", "--help"]
    assert subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 0


def test_the_backend_requires_all_that_it_imports():
    lines = (ROOT / "backend/environment/requirements.txt").read_text(encoding="utf-8").splitlines()
    extras = read_toml("pyproject.toml")["project"]["optional-dependencies"]
    optional = [line for name, extra in extras.items() if name != "dev" for line in extra]
    for wanted, at_load_only in ((lines, True), (lines + optional, False)):
        names = {
            name[0].replace("-", "_") for line in wanted if (name := re.match(r"[\w-]+", line))
        }
        reached = packages_reached(sources("backend"), at_load_only)
        renamed = {"cv2": "opencv_python_headless"}
        assert {renamed.get(name, name) for name in reached} <= names


def read_toml(name):
    return tomllib.loads((ROOT / name).read_text(encoding="utf-8"))


def test_the_wheel_and_the_extension_have_one_version():
    version = read_toml("pyproject.toml")["project"]["version"]
    assert read_toml("blender_manifest.toml")["version"] == version


def test_every_link_in_the_manual_leads_somewhere():
    pages, linked = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")], set()
    for page in pages:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            linked.add(target := (page.parent / name).resolve() if name else page)
            assert target.exists(), (page.name, name)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert anchor in slugs, (page.name, name, anchor)
    assert set(pages[1:]) <= linked
