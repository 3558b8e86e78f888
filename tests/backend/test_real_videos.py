"""The shipped networks on real footage with a ground truth, by the shared scoring tool."""

import runpy

import numpy as np
import pytest
from humor_backend.core.options import Options
from humor_backend.environment.folders import models_folder
from humor_backend.formats.npz import take_to_arrays
from humor_backend.motion.doubt import doubtful_stretches
from humor_backend.reconstruct.job import reconstruct

# Within 15% of what is measured. Sliding is 0, and one missed contact frame costs about 0.3.
LIMITS = {
    "motionet": {"pose_mm": 40, "world_mm": 61, "accel": 2.15, "slide_mm": 0.32, "floor_mm": 0.01},
    "meva": {"pose_mm": 40, "world_mm": 60, "accel": 2.05, "slide_mm": 0.41, "floor_mm": 0.01},
    "humor": {"pose_mm": 35, "world_mm": 52, "accel": 2.35, "slide_mm": 0.37, "floor_mm": 0.01},
}


@pytest.fixture(scope="module")
def tools(shared_data, tmp_path_factory):
    folder = shared_data.parent / "tools"
    if not (folder / "score.py").is_file():
        pytest.skip("the scoring tools do not lie beside HUMOR_DATA")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HUMOR_MODELS", str(models_folder()))
        patch.setenv("HUMOR_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.syspath_prepend(folder)
        yield runpy.run_path(str(folder / "score.py")) | runpy.run_path(str(folder / "events.py"))


@pytest.fixture(scope="module")
def scored(shared_data, tools):
    def figures(video, method):
        path = shared_data / "video" / video
        take = reconstruct(path, Options(method=method))
        return tools["score"](dict(np.load(path.parent / "truth.npz")), take_to_arrays(take))

    return figures


@pytest.mark.parametrize("method", LIMITS)
def test_the_lab_clips(scored, method):
    rows = [scored(f"{clip}/video.mp4", method) for clip in ("lab_walk", "lab_squat")]
    means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    assert all(means[name] <= limit for name, limit in LIMITS[method].items()), means
    assert means["contact"] >= 0.92


def test_steep_and_tilted_cameras(scored):
    rows = [scored(f"balance/{camera}.mp4", "humor") for camera in ("cam01", "cam03")]
    assert np.mean([row["pose_mm"] for row in rows]) <= 52
    assert np.mean([row["world_mm"] for row in rows]) <= 70


def test_a_backflip_turns_over_uncut_and_is_listed_as_doubtful(shared_data, tools):
    take = reconstruct(shared_data / "action/backflip_field.mp4", Options(end=2.3))
    events = [("standing", 0, 0.5), ("flip", 0.9, 1.75), ("standing", 1.9, 2.3), ("uncut", 0, 2.3)]
    assert [row for row in events if not tools["holds"](take_to_arrays(take), *row)] == []
    assert not any("several people" in note for note in take.notes)
    worst = doubtful_stretches(take)[0]
    assert take.times[worst.first] < 1.4 < take.times[worst.last]
