"""The default job on parkour with a ground truth, and on clips of flips, kicks and falls.

python benchmarks/hard_videos.py DATA

The scores are those of tools/score.py and tools/events.py, which lie beside DATA.
"""

import argparse
import csv
import runpy
import sys
from pathlib import Path

import numpy as np
from humor_backend.core.options import Options
from humor_backend.formats.npz import take_to_arrays
from humor_backend.motion.doubt import doubtful_limbs
from humor_backend.reconstruct.job import reconstruct
from real_videos import LAB
from tables import print_table

KINDS = {
    "kv": "kong vaults",
    "sv": "safety vaults",
    "mu": "muscle-ups",
    "pu": "pull-ups",
    "": "all",
}
AFTER_EVENTS = 1.0  # seconds of a long clip that are reconstructed past its last event


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data.resolve()
    sys.path.append(str(tools := data.parent / "tools"))
    scoring, events = (runpy.run_path(str(tools / name)) for name in ("score.py", "events.py"))
    pairs = {
        video.stem: (
            dict(np.load(video.with_suffix(".npz"))),
            take_to_arrays(reconstruct(video, Options())),
        )
        for video in sorted((data / "parkour").glob("*.mp4"))
    }
    rows = []
    for prefix, kind in KINDS.items():
        scores = [
            scoring["score"](*pair) for name, pair in pairs.items() if name.startswith(prefix)
        ]
        means = (
            np.mean([row[name] for row in scores]) for name in ("pose_mm", "world_mm", "knee_deg")
        )
        rows.append([kind, len(scores), *(f"{mean:.1f}" for mean in means)])
    print_table(["parkour", "clips", "pose", "world", "knee, °"], rows)
    lab = [doubtful_limbs(reconstruct(data / "video" / name, Options())).any(1) for name in LAB]
    print(
        f"\nThe uncertainty ranks a wrong joint above a right one in "
        f"{scoring['doubt_auc'](list(pairs.values())):.0%} of the pairs. "
        f"{np.concatenate(lab).mean():.1%} of the lab clips' frames are listed as doubtful."
    )
    with (data / "action" / "events.csv").open(encoding="utf-8") as table:
        wanted, missed = list(csv.DictReader(table)), []
    for clip in dict.fromkeys(row["clip"] for row in wanted):
        own = [
            (r["event"], float(r["start"]), float(r["end"])) for r in wanted if r["clip"] == clip
        ]
        options = Options(end=max(end for *_, end in own) + AFTER_EVENTS)
        take = take_to_arrays(reconstruct(data / "action" / f"{clip}.mp4", options))
        missed += [f"`{row[0]}` in {clip}" for row in own if not events["holds"](take, *row)]
    print(f"{len(wanted) - len(missed)} of {len(wanted)} events hold.", *missed, sep="\n- Missed: ")


if __name__ == "__main__":
    main()
