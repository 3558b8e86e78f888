"""Set up and run the tests, with the suites side by side: python scripts/test.py [SUITE...]

A suite is `backend`, a version of Blender's module such as `5.0`, or `blender` for the same tests
in the program that HUMOR_BLENDER names. `blender:ja_JP` sets its language; the module has no
translations. HUMOR_DATA names the shared data. Tests that need a missing variable are skipped.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from environments import (
    ROOT,
    backend_python,
    bpy_python,
    bpy_version,
    copy_extension,
    install_once,
    run,
)

Command = list[str | Path]
_RUNNERS = ("pytest", "hypothesis")
_ARGUMENTS = ["-q", "-p", "no:cacheprovider", "--durations=5"]
# Threads that wait for each other are slow on cores that other suites use too.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def suite_name(text: str) -> str:
    if not re.fullmatch(r"backend|\d+\.\d+|blender(:\w+)?", text):
        raise argparse.ArgumentTypeError(f"there is no suite {text!r}")
    return text


def prepare(suite: str, backend: Path, scratch: Path) -> tuple[Command, dict[str, str]]:
    """Install what the suite needs, and give its command and variables."""
    if suite == "backend":
        processes = ["-n", str(min(os.cpu_count() or 1, 4)), "--dist", "loadfile"]
        return [backend, "-m", "pytest", *_ARGUMENTS, *processes], {}
    version, _, language = suite.partition(":")
    variables = {"HUMOR_PYTHON": str(backend), "HUMOR_LANGUAGE": language}
    arguments = [*_ARGUMENTS, "tests/blender"]
    if version != "blender":
        python = bpy_python(version)
        install_once(python, *_RUNNERS)
        return [python, "-m", "pytest", *arguments], variables
    if not (program := os.environ.get("HUMOR_BLENDER")):
        sys.exit("The suite `blender` needs a Blender program. Name it in HUMOR_BLENDER.")
    profile = Path(tempfile.mkdtemp(dir=scratch))
    copy_extension(profile)
    _install_runners(program, backend, profile / "scripts" / "modules")
    script = f"import pytest, sys; sys.exit(pytest.main({arguments}))"
    command: Command = [program, "-b", "--python-exit-code", "1", "--python-expr", script]
    return command, variables | {"BLENDER_USER_RESOURCES": str(profile)}


def _install_runners(program: str, backend: Path, folder: Path) -> None:
    question = "import platform; print('Python', platform.python_version())"
    asking = [program, "-b", "--factory-startup", "--python-expr", question]
    python = re.findall(r"^Python (\S+)", subprocess.check_output(asking, text=True), re.M)[0]
    options = ["--quiet", "--only-binary=:all:", "--python-version", python, "--target", folder]
    run(backend, "-m", "pip", "install", *options, *_RUNNERS)


def run_suite(command: Command, variables: dict[str, str]) -> subprocess.CompletedProcess[bytes]:
    environment = _ONE_THREAD | os.environ | variables
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(command, cwd=ROOT, env=environment, **merged)  # pyright: ignore


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", type=suite_name, help="default: backend and one bpy")
    parser.add_argument("--set-up-only", action="store_true", help="install, and run no test")
    arguments = parser.parse_args()
    suites = arguments.suites or ["backend", bpy_version()]
    backend = backend_python()
    install_once(backend, "--editable", ".[dask,dev,smpl]")
    failed = []
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(len(suites)) as pool:
        prepared = {suite: prepare(suite, backend, Path(scratch)) for suite in suites}
        if arguments.set_up_only:
            return
        print(f"Running {', '.join(suites)}...", flush=True)
        running = {pool.submit(run_suite, *how): suite for suite, how in prepared.items()}
        for ended in as_completed(running):
            sys.stdout.buffer.write(f"\n## {running[ended]}\n".encode() + ended.result().stdout)
            sys.stdout.flush()
            failed += [running[ended]] if ended.result().returncode else []
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
