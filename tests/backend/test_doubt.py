"""A take's uncertainty: what keeps it, and the doubtful stretches that it gives."""

from dataclasses import replace

import numpy as np
import pytest
from humor_backend.body.shape import Shape
from humor_backend.body.skeleton import JOINT
from humor_backend.cleanup.clean import clean
from humor_backend.commands.outputs import print_doubts
from humor_backend.formats.npz import read_take, write_take
from humor_backend.formats.video.decode import read_frames
from humor_backend.generate.job import extend, fill
from humor_backend.motion.doubt import DOUBTFUL_ERROR, LIMBS, doubtful_limbs, doubtful_stretches
from humor_backend.motion.rescale import rescaled
from humor_backend.reconstruct.stitching import stitched
from humor_backend.render.preview import write_preview
from humor_backend.retarget.job import retarget
from humor_backend.take import UNOBSERVED_ERROR, body_scale, concatenated, marked_generated
from made_takes import swaying_take


def unsure(*faults, times=None):
    """Each fault is a joint, its first and last frame, and its error in thresholds."""
    take = swaying_take("humor_backend", np.arange(300) / 30 if times is None else times)
    errors = np.full((len(take.times), 22), 0.3)
    for joint, first, last, error in faults:
        errors[first : last + 1, JOINT[joint]] = error
    return replace(take, uncertainty=errors * DOUBTFUL_ERROR * body_scale(take))


def listed(take):
    return [(stretch.first, stretch.last, stretch.limb) for stretch in doubtful_stretches(take)]


def test_stretches_name_their_limb_and_the_worst_is_first(capsys):
    take = unsure(("left_wrist", 10, 19, 1.5), ("right_foot", 60, 62, 3), ("head", 90, 99, 2))
    assert listed(take) == [(60, 62, "right leg"), (90, 99, "trunk"), (10, 19, "left arm")]
    assert listed(rescaled(take, Shape(height=1.0))) == listed(take)
    print_doubts(take)
    worst = capsys.readouterr().out.splitlines()[1]
    assert worst == f"  2.00 to 2.07 s: right leg, {300 * DOUBTFUL_ERROR:.0f} cm"


def test_an_error_that_hovers_at_the_threshold_is_one_stretch_or_none():
    hovering = ("left_knee", 10, 60, 0.95)
    assert listed(unsure(hovering)) == []
    assert listed(unsure(hovering, ("left_knee", 30, 30, 1.1))) == [(10, 60, "left leg")]


def test_near_stretches_merge_but_not_across_an_absence():
    faults = ("left_knee", 10, 19, 2), ("left_knee", 23, 30, 3)
    assert listed(unsure(*faults)) == [(10, 30, "left leg")]
    times = np.arange(60) / 30 + 5 * (np.arange(60) > 20)
    assert listed(unsure(*faults, times=times)) == [(23, 30, "left leg"), (10, 19, "left leg")]


def test_one_event_is_one_stretch_and_a_long_one_hides_no_brief_one():
    joints = "left_wrist", "right_wrist", "left_knee", "right_knee"
    flip = [(joint, 20 + 3 * index, 35 + index, 2) for index, joint in enumerate(joints)]
    assert listed(unsure(*flip)) == [(20, 38, "whole body")]
    cropped = ("left_knee", 0, 299, 2), ("right_knee", 0, 299, 2), ("left_wrist", 50, 55, 3)
    assert listed(unsure(*cropped)) == [(50, 55, "left arm"), (0, 299, "legs")]


@pytest.mark.parametrize("seed", range(10))
def test_every_doubtful_limb_is_in_a_stretch_that_names_it(seed):
    random = np.random.default_rng(seed)
    draws = random.integers([0, 0, 0], [22, 280, 90], (12, 3))
    take = unsure(*((list(JOINT)[j], at, at + n, random.uniform(0.7, 3)) for j, at, n in draws))
    named, stretches = np.zeros((300, len(LIMBS)), bool), doubtful_stretches(take)
    for stretch in stretches:
        named[stretch.first : stretch.last + 1] |= np.isin(LIMBS, stretch.limbs)
    assert (named >= doubtful_limbs(take)).all()
    assert named.any(1)[take.uncertainty.max(1) > DOUBTFUL_ERROR * body_scale(take)].all()
    errors = [stretch.error for stretch in stretches]
    assert errors == sorted(errors, reverse=True)


def test_a_take_without_uncertainty_is_judged_by_its_confidence():
    take, observed = swaying_take("humor_backend"), np.ones(61)
    observed[5:9], observed[40:44] = 0.5, 0.2
    assert listed(take) == []
    worst, _ = doubtful_stretches(replace(take, observed=observed))
    assert (worst.first, worst.last, worst.description) == (40, 43, "20% confidence")


@pytest.mark.parametrize("rate", [24, 30, 60])
def test_generated_frames_are_named_so_at_any_rate(rate):
    take = marked_generated(unsure(), slice(187, 195)).resampled(np.arange(9 * rate) / rate)
    assert [stretch.description for stretch in doubtful_stretches(take)] == ["generated"]


def test_uncertainty_lasts_through_a_file_resampling_and_joining(tmp_path):
    take = unsure(("left_wrist", 10, 19, 2), times=np.arange(30) / 30)
    write_take(take, tmp_path / "take.npz")
    assert np.allclose(read_take(tmp_path / "take.npz").uncertainty, take.uncertainty)
    assert np.allclose(take.resampled(np.arange(59) / 60).uncertainty[::2], take.uncertainty)
    later = replace(take, times=take.times + 1)
    assert listed(stitched([take, later])) == [(10, 19, "left arm"), (40, 49, "left arm")]
    plain = replace(take, uncertainty=None)
    assert listed(concatenated([plain, later])) == [(40, 49, "left arm")]
    generated = replace(plain, times=later.times, observed=np.zeros(30))
    assert listed(concatenated([take, generated])) == [(30, 59, "whole body"), (10, 19, "left arm")]
    away = concatenated([take, replace(take, times=take.times + 3)]).resampled(np.array([2.0]))
    assert np.allclose(away.uncertainty, UNOBSERVED_ERROR * body_scale(take))


def test_uncertainty_lasts_through_the_jobs():
    take = unsure(("left_wrist", 2, 4, 1.5), times=np.arange(20) / 30)
    assert np.array_equal(clean(take, 0.5).uncertainty, take.uncertainty)
    small = retarget(take, Shape(height=1.2), polish=False)
    assert np.allclose(small.uncertainty, take.uncertainty * 1.2 / 1.8)
    assert listed(fill(take, 0.4, 0.5, 0)) == [(12, 15, "whole body"), (2, 4, "left arm")]
    assert listed(extend(take, 0.2, 0)) == [(20, 25, "whole body"), (2, 4, "left arm")]


def test_the_preview_tints_a_limb_while_it_is_doubtful(tmp_path):
    write_preview(unsure(("left_knee", 1, 1, 2), times=np.arange(3) / 30), tmp_path / "a.mp4")
    pictures = [frame.picture.rgb.astype(int) for frame in read_frames(tmp_path / "a.mp4")]
    red = [(rgb[..., 0] > 2.5 * rgb[..., 1]) & (rgb[..., 0] > 80) for rgb in pictures]
    assert red[1].sum() > 2000 > 20 * max(red[0].sum(), red[2].sum())
    assert np.nonzero(red[1])[0].mean() > len(red[1]) / 2
