"""One performance from several cameras."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import av
import numpy as np
import pytest
from humor_backend import cli
from humor_backend.body.skeleton import JOINT, KEYPOINT, KEYPOINT_NAMES, mirror_order
from humor_backend.core.camera import CameraPath
from humor_backend.core.errors import HumorError
from humor_backend.core.filters import gaussian_smooth
from humor_backend.core.options import Options
from humor_backend.core.rotations import length, matrix_to_rotvec, rotvec_to_matrix, unit
from humor_backend.formats.keypoints.export import write_detections
from humor_backend.formats.npz import read_take
from humor_backend.motion.transform import planar_transform
from humor_backend.observations import CameraMotion, View
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.hands.fit import HandMeasurements
from humor_backend.reconstruct.hands.views import from_clearest_view
from humor_backend.reconstruct.job import reconstruct, reconstruct_all
from humor_backend.reconstruct.multiview import matching
from humor_backend.reconstruct.multiview.alignment import Alignment
from humor_backend.reconstruct.multiview.inputs import steady_part
from humor_backend.reconstruct.multiview.lifting import lift
from humor_backend.reconstruct.multiview.matching import BY_SOUND, Clues, best_match, sync_notes
from humor_backend.reconstruct.multiview.report import report_notes
from humor_backend.reconstruct.multiview.sound_offsets import read_onsets, sound_offsets
from humor_backend.reconstruct.multiview.swaps import without_swaps
from humor_backend.reconstruct.multiview.triangulation import fused_points, precisions
from walk_seen import error_in_view, seen_through_its_camera, true_walk

LEGS = np.array([name.endswith(("knee", "ankle", "toe", "heel")) for name in KEYPOINT_NAMES])


@cache
def performance(seed=0):
    """A walk at a changing pace, with gestures, so that it does not repeat itself."""
    rng, times = np.random.default_rng(seed), np.arange(150) / 60
    pace = 0.75 + 0.3 * np.sin(rng.uniform(1, 3) * times + rng.uniform(0, 6))
    take = replace(true_walk(3.0, 60).resampled(np.cumsum(pace) / 60), times=times)
    for name in ("left_shoulder", "right_shoulder"):
        swing = 3.5 * gaussian_smooth(rng.normal(size=(210, 3)), 12)[30:-30]
        take.rotations[:, JOINT[name]] = rotvec_to_matrix(swing) @ take.rotations[:, JOINT[name]]
    return take


def filmed(take, degrees=0, start=0.0, end=2.0, rate=30):
    """The keypoints and the truth, for a camera that has gone so far round the person."""
    centre, times = true_walk(3.0).root[45], np.arange(0, end - start, 1 / rate)
    camera = take.camera.moved(planar_transform(np.radians(degrees), centre, centre))
    truth = replace(take.resampled(times + start), times=times, camera=camera)
    return replace(seen_through_its_camera(truth, 2.0), source=f"{degrees}.csv"), truth


def lifted(person):
    return lift(person, None, lambda: None)


def matched(first, others, **clues):
    return best_match(lifted(first), [(other, lifted(other)) for other in others], Clues(**clues))


def saved(folder, *people):
    write_detections(people, path := folder / people[0].source, None)
    return path


def relative_pose(first, second):
    return np.linalg.inv(first.camera.world_from_camera) @ second.camera.world_from_camera


def degrees_between(first, second):
    return np.degrees(length(matrix_to_rotvec(first[:3, :3].T @ second[:3, :3])))


def test_the_command_joins_views_of_other_rates_that_start_and_end_apart(tmp_path, capsys):
    first, truth = filmed(performance(), end=1.6)
    second, other = filmed(performance(), 80, start=0.31, end=2.2, rate=24)
    third, _ = filmed(performance(), -60, start=0.1, end=1.3, rate=50)
    third.keypoints.confidence[:, LEGS] = 0
    # Two seconds of walking do not show a lens as long as this one, so two of the files state it.
    first, second = (
        each.with_keypoints(0, replace(each.keypoints, focal_px=truth.camera.focal_px))
        for each in (first, second)
    )
    paths, output = (
        [str(saved(tmp_path, each)) for each in (first, second, third)],
        tmp_path / "a.npz",
    )
    assert cli.main(["reconstruct", *paths, "-o", str(output), "--height", "1.72"]) == 0
    take, alone = read_take(output), fit_observations(first, Options())
    views = take.observations.views
    assert [view.time_offset for view in views] == pytest.approx([0, 0.31, 0.1], abs=0.5 / 30)
    assert take.times[[0, -1]] == pytest.approx([0, 2.2], abs=0.05)
    pose = relative_pose(truth, other)
    assert degrees_between(views[1].sensor_from_camera, pose) < 3
    assert length(views[1].sensor_from_camera[:3, 3] - pose[:3, 3]) < 0.1 * length(pose[:3, 3])
    shared = take.resampled(truth.times)
    assert error_in_view(shared, truth) < 0.6 * error_in_view(alone, truth)
    assert shared.uncertainty.mean() < 0.8 * alone.uncertainty.mean()
    assert take.observed[-5:].min() > 0.9
    printed = capsys.readouterr().out
    assert "80.csv: starts 0.3" in printed and "0.csv to 80.csv " in printed
    assert "ambiguous" not in printed and "badly" not in printed


def test_the_same_person_is_found_among_others(tmp_path):
    aside = replace(performance(1), root=np.add(performance(1).root, [1.0, 0.8, 0]))
    firsts = [filmed(take, end=1.2)[0] for take in (performance(), aside)]
    seconds = [filmed(take, 70, start=0.1, end=1.2)[0] for take in (aside, performance())]
    assert matched(firsts[0], seconds).person is seconds[1]
    options = Options("motionet", further_inputs=(saved(tmp_path, *seconds),))
    takes = reconstruct_all(saved(tmp_path, *firsts), options)
    pixels = [take.observations.views[1].keypoints.pixels for take in takes]
    assert len(takes) == 2 and np.abs(pixels[0] - pixels[1]).mean() > 10
    assert length(takes[0].root - takes[1].root).mean() == pytest.approx(
        length(performance().root - aside.root)[:72].mean(), rel=0.15
    )


def test_different_performances_are_refused(tmp_path):
    first, second = filmed(performance())[0], filmed(performance(2), 90)[0]
    options = Options(further_inputs=(saved(tmp_path, second),))
    with pytest.raises(HumorError, match=r"90\.csv: shows a different performance from 0\.csv"):
        reconstruct(saved(tmp_path, first), options)
    with pytest.raises(HumorError, match="shares no time"):
        reconstruct(saved(tmp_path, first), replace(options, offsets=(9.0,)))


def test_keypoints_from_a_panning_camera_are_not_taken_for_a_still_ones():
    first, (_, truth) = filmed(performance())[0], filmed(performance(), 90)
    poses = np.tile(truth.camera.world_from_camera, (60, 1, 1))
    poses[:, :3, :3] = (
        rotvec_to_matrix(np.outer(np.sin(3 * truth.times), [0, 0, 0.15])) @ poses[:, :3, :3]
    )
    path = CameraPath(truth.times, poses, np.full(60, truth.camera.focal_px))
    panned = seen_through_its_camera(replace(truth, camera=replace(truth.camera, path=path)))
    assert not matched(first, [panned]).is_plausible


def test_a_periodic_motion_is_ambiguous_until_the_sound_or_the_user_decides():
    first, second = filmed(true_walk(3.0), end=3)[0], filmed(true_walk(3.0), 90, 0.5, 2.2)[0]
    assert "ambiguous" in sync_notes(matched(first, [second]))[0]
    given, heard = matched(first, [second], given=0.5), matched(first, [second], heard=[0.505])
    assert given.alignment.offset == 0.5 and not sync_notes(given)
    assert heard.alignment.offset == pytest.approx(0.5, abs=0.006) and not sync_notes(heard)


def test_sound_that_the_motion_contradicts_is_ignored():
    first, second = filmed(performance())[0], filmed(performance(), 90, 0.4)[0]
    match = matched(first, [second], heard=[0.0])
    assert match.method != BY_SOUND and match.alignment.offset == pytest.approx(0.4, abs=0.01)


def sounding(path, samples, rate):
    with av.open(str(path), "w") as container:
        video, audio = container.add_stream("libx264", 10), container.add_stream("aac", rate)
        video.width = video.height = 32
        for _ in range(len(samples) * 10 // rate):
            container.mux(video.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))))
        frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), "flt", "mono")
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*video.encode(None), *audio.encode(frame), *audio.encode(None)])
    return read_onsets(path, lambda: None)


@pytest.mark.parametrize("seed", range(3))
def test_sound_gives_the_offset_through_noise_and_an_echo(tmp_path, seed):
    rng = np.random.default_rng(seed)
    room = np.zeros(6 * 48000)
    for at in rng.integers(2 * 48000, 4 * 48000 - 4800, 1 + 2 * seed):
        room[at : at + 4800] += 0.4 * rng.normal(size=4800) * np.exp(-np.arange(4800) / 700)
    late = int(rng.integers(1000, 70000))
    far = (0.3 * room + 0.1 * np.roll(room, 900))[late : late + 4 * 48000].reshape(-1, 2).mean(1)
    first = sounding(tmp_path / "a.mp4", room[: 5 * 48000] + rng.normal(0, 0.01, 5 * 48000), 48000)
    second = sounding(tmp_path / "b.mov", far + rng.normal(0, 0.005, len(far)), 24000)
    assert sound_offsets(first, second)[0] == pytest.approx(late / 48000, abs=0.004)
    assert sound_offsets(second, first)[0] == pytest.approx(-late / 48000, abs=0.004)
    assert not sound_offsets(first, sounding(tmp_path / "c.mp4", rng.normal(0, 0.1, 96000), 24000))
    assert sounding(tmp_path / "d.mp4", np.zeros(48000), 24000) is None


@pytest.mark.parametrize("wrong", [0, 1])
def test_the_view_that_swaps_its_legs_is_mended(wrong):
    (first, truth), (second, other) = filmed(performance()), filmed(performance(), 90)
    seen, right = [first, second], [first.keypoints.pixels.copy(), second.keypoints.pixels.copy()]
    order = np.where(LEGS, mirror_order(KEYPOINT_NAMES), np.arange(len(LEGS)))
    seen[wrong].keypoints.pixels[20:42] = right[wrong][20:42][:, order]
    poses = np.eye(4), relative_pose(truth, other)
    mended = without_swaps(
        [each.keypoints for each in seen],
        [each.times for each in seen],
        [lifted(each) for each in seen],
        [Alignment(pose[:3, :3], pose[:3, 3], np.zeros(2), 0) for pose in poses],
    )
    for keypoints, pixels in zip(mended, right, strict=True):
        assert (length(keypoints.pixels - pixels)[:, KEYPOINT["left_ankle"]] > 20).sum() <= 1


def test_a_camera_is_used_while_it_stands_still_and_refused_if_it_does_not():
    person = filmed(performance())[0]

    def panning(until):
        turns = rotvec_to_matrix(np.outer(np.minimum(person.times, until), [0, 0.2, 0]))
        return replace(person, camera=CameraMotion(person.times, turns, np.zeros(60, bool)))

    (bumped,) = steady_part([replace(panning(0.3), cuts=(1.8,))], may_rotate=False)
    assert np.flatnonzero(bumped.keypoints.confidence.any(1))[[0, -1]].tolist() == [8, 53]
    assert "only 0.3 to 1.8 s" in bumped.notes[0]
    assert steady_part([panning(2)], may_rotate=True)[0].keypoints.confidence.all()
    with pytest.raises(HumorError, match="a camera that moves"):
        steady_part([panning(2)], may_rotate=False)


@pytest.mark.parametrize(("degrees", "advice"), [(15, "too close"), (175, "opposite"), (90, "")])
def test_the_report_advises_on_the_angle(degrees, advice):
    (first, truth), (second, other) = filmed(performance()), filmed(performance(), degrees)
    keypoints = replace(second.keypoints, focal_px=other.camera.focal_px)
    view = View(second.times, keypoints, relative_pose(truth, other), source="b.mp4")
    notes = report_notes(replace(truth, observations=replace(first, further_views=(view,))), ["x"])
    assert float(notes[1].split("error ")[1].split()[0]) == pytest.approx(2.35, abs=0.2)
    assert len(notes) == 3 + bool(advice) and advice in notes[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.csv"], "given twice"),
        (["b.csv"], "does not exist"),
        (["b.csv"] * 6, "at most 6"),
        (["--offset", "1"], "one for each"),
        (["b.csv", "--offset", "soon"], "Give seconds"),
        (["b.csv", "--offset", "nan"], "no number"),
        (["b.csv", "--camera", "moving"], "stay in place"),
    ],
)
def test_wrong_arguments_are_refused_before_any_work(
    arguments, cause, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("never read")
    assert cli.main(["reconstruct", "a.csv", *arguments, "-o", "a.npz"]) != 0
    assert cause in capsys.readouterr().err


def test_each_view_counts_across_its_sight_and_a_wild_one_is_outvoted():
    rng = np.random.default_rng(0)
    sights = unit(rng.normal(size=(4, 200, 3)))
    points = sights * rng.normal(0, 0.2, (4, 200, 1))
    points[0] += 0.5 * unit(rng.normal(size=(200, 3)))
    fused = fused_points(points, precisions(sights, 0.02, np.array(0.2)))[0]
    assert np.median(length(fused)) < 0.02


def test_a_hand_follows_its_clearest_view_without_flickering():
    clarity = np.array([[1.0] * 20 + [0.0] * 20, [0.6] * 40])
    clarity[0, 5] = 0.3
    views = [
        HandMeasurements(
            np.full((40, 1, 3), n), np.tile(c[:, None, None], 3), np.zeros(40), np.zeros(40)
        )
        for n, c in enumerate(clarity)
    ]
    assert from_clearest_view(views).lines[:, 0, 0].tolist() == [0] * 20 + [1] * 20


@pytest.mark.parametrize(("misfit", "advises"), [(2.3, True), (2.8, False)])
def test_a_refusal_names_the_offset_if_giving_it_would_help(tmp_path, misfit, advises):
    alignment = SimpleNamespace(offset=0.251, misfit=misfit, drift=1.0)
    match = matching.Match(None, None, alignment, matching.BY_MOTION, 0.2, 1.0)
    message = str(matching.refusal(tmp_path / "b.mp4", "a.mp4", match, matching.Clues()))
    assert "different performance" in message and ("0.25 s fits best" in message) == advises
