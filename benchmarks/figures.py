"""Run the benchmarks, and put their results into docs/figures.md.

python benchmarks/figures.py DATA [NAME...] [--blender PROGRAM] [--mediapipe PYTHON]

The page holds each benchmark's command in a comment, and what follows it up to `<!-- end -->` is
replaced. NAME picks benchmarks, such as `retargeting`. The page is saved after each.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from humor_backend.core.atomic import atomic_write

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "figures.md"
_BLOCK = re.compile(r"^<!-- ((?:python|blender) .*) -->\n(?s:.*?)^<!-- end -->$", re.MULTILINE)


def commands(page: str) -> list[str]:
    return _BLOCK.findall(page)


def name_of(command: str) -> str:
    return next(Path(word).stem for word in shlex.split(command) if word.endswith(".py"))


def with_result(page: str, command: str, result: str) -> str:
    block = f"<!-- {command} -->\n{result.strip()}\n<!-- end -->"
    return _BLOCK.sub(lambda found: block if found[1] == command else found[0], page)


def tables_in(output: str) -> str:
    """Blender prints lines of its own around a benchmark's."""
    return "\n\n".join(re.findall(r"^\|.*(?:\n\|.*)*", output, re.MULTILINE))


def run(command: str, words: dict[str, str], variables: dict[str, str]) -> str | None:
    """What the benchmark printed, or None if it failed."""
    program, *arguments = (
        re.sub(r"^(DATA|MEDIAPIPE|python|blender)(?=/|$)", lambda found: words[found[1]], word)
        for word in shlex.split(command)
    )
    in_blender = command.startswith("blender")
    ended = subprocess.run(
        [program, *["--python-exit-code", "1"] * in_blender, *arguments],
        cwd=ROOT,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        encoding="utf-8",
    )
    result = tables_in(ended.stdout) if in_blender else ended.stdout
    return None if ended.returncode or not result.strip() else result


def install_extension(blender: str, variables: dict[str, str]) -> None:
    archive = Path(variables["BLENDER_USER_RESOURCES"]) / "humor.zip"
    for arguments in (
        ["build", "--output-filepath", archive],
        ["install-file", "-r", "user_default", "-e", archive],
    ):
        command = [blender, "--command", "extension", *arguments]
        subprocess.run(command, cwd=ROOT, env=os.environ | variables, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--blender", default=os.environ.get("HUMOR_BLENDER") or "blender")
    parser.add_argument("--mediapipe", metavar="PYTHON", help="see detector_parity.py")
    given = parser.parse_args()
    listed = commands(PAGE.read_text(encoding="utf-8"))
    if unknown := set(given.names) - set(map(name_of, listed)):
        parser.error(f"the page has no benchmark {', '.join(sorted(unknown))}")
    chosen = [command for command in listed if not given.names or name_of(command) in given.names]
    words = {"python": sys.executable, "DATA": str(given.data.resolve())}
    words |= {"blender": shutil.which(given.blender) or "", "MEDIAPIPE": given.mediapipe or ""}
    left = []
    with tempfile.TemporaryDirectory() as profile:
        variables = {"BLENDER_USER_RESOURCES": profile, "HUMOR_PYTHON": sys.executable}
        variables["PYTHONUTF8"] = "1"
        if words["blender"] and any(command.startswith("blender") for command in chosen):
            install_extension(words["blender"], variables)
        for command in chosen:
            print(command, flush=True)
            if missing := [word for word in shlex.split(command) if words.get(word) == ""]:
                left.append(f"{name_of(command)} (give --{missing[0].lower()})")
            elif (result := run(command, words, variables)) is None:
                left.append(f"{name_of(command)} (failed)")
            else:
                page = with_result(PAGE.read_text(encoding="utf-8"), command, result)
                with atomic_write(PAGE) as temporary:
                    temporary.write_text(page, encoding="utf-8", newline="\n")
    if left:
        sys.exit(f"These keep their earlier figures: {', '.join(left)}")


if __name__ == "__main__":
    main()
