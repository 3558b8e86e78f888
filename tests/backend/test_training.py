"""The networks' parts and their training, for a few steps on the sample's walk."""

from dataclasses import replace

import numpy as np
import pytest
import roma
import torch
from humor_backend.body.keypoints import KEYPOINT_JOINTS
from humor_backend.body.skeleton import KEYPOINT_NAMES, mirror_order
from humor_backend.core.errors import HumorError
from humor_backend.core.filters import speeds
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.models.detector_errors import DetectorErrors, HeavyDetectorErrors
from humor_backend.models.humor import Gaussian, Humor
from humor_backend.models.mixture import GaussianMixture
from humor_backend.models.motion_state import (
    Pose,
    advance,
    canonical_change,
    canonical_state,
    heading,
    rotate_about_z,
)
from humor_backend.models.motionet import MotioNet
from humor_backend.models.store import load_network, weights_name
from humor_backend.models.virtual_camera import (
    FEATURES,
    KeypointWindow,
    mirrored_features,
    virtual_camera_features,
)
from humor_backend.perception.detectors import DETECTORS
from humor_backend.training import humor, loop, motionet
from humor_backend.training.batch_kinematics import pelvis_relative_kinematics
from humor_backend.training.mocap import MocapClip
from humor_backend.training.motion_bank import MotionBank
from humor_backend.training.recipes import train_model
from humor_backend.training.replay import Replay
from humor_backend.training.soap import Soap
from humor_backend.training.stances import vary_stance
from humor_backend.training.synthetic_keypoints import random_cameras
from humor_backend.training.tracking_failures import with_tracking_failures
from humor_backend.training.tumbling import with_tumbles
from safetensors.torch import save_file
from walk_seen import true_walk


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(motionet, "BATCH", 8)
    monkeypatch.setattr(motionet, "POOL_BATCHES", 4)
    monkeypatch.setattr(motionet, "VALIDATION_BATCH", 16)
    monkeypatch.setattr(humor, "BATCH", 16)
    monkeypatch.setattr(humor, "WINDOWS", 8)
    monkeypatch.setattr(humor, "MIXTURE_BATCHES", 1)
    monkeypatch.setattr(loop, "WARM_UP_STEPS", 2)
    for name, seconds in (("a", 3.0), ("b", 2.0)):
        write_bvh(true_walk(seconds), tmp_path / f"{name}.bvh")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "network", "recipe", "metric"),
    [
        ("motionet", MotioNet, motionet.MotioNetRecipe, "joint_mm"),
        ("humor", Humor, humor.HumorRecipe, "change"),
    ],
)
def test_training_learns_and_its_weights_load(
    data, monkeypatch, capsys, name, network, recipe, metric
):
    with torch.no_grad():
        untrained = recipe(data, torch.device("cpu")).validate()[metric]
    path = train_model(name, data, data / "out", 12, "cpu")
    trained = capsys.readouterr().out.split("|")[-1].split(f" {metric}=")[1].split()[0]
    assert float(trained) < untrained
    shipped = load_network(network)
    monkeypatch.setenv("HUMOR_WEIGHTS", str(path.parent))
    assert not torch.equal(next(load_network(network).parameters()), next(shipped.parameters()))


class Line(loop.Recipe):
    def __init__(self, dies_at=None):
        torch.manual_seed(0)
        self.network = self.trained = torch.nn.Linear(16, 16)
        self.dies_at = dies_at

    def losses(self, done):
        if done == self.dies_at:
            raise KeyboardInterrupt
        inputs = torch.randn(32, 16)
        return {"error": (self.network(inputs) - inputs).square().mean()}

    def validate(self):
        return {}


def test_resumed_training_ends_where_unbroken_training_does(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "SECONDS_BETWEEN_CHECKPOINTS", -1)
    unbroken = loop.train(Line(), tmp_path / "a", 8)
    with pytest.raises(KeyboardInterrupt):
        loop.train(Line(dies_at=0.5), tmp_path / "b", 8)
    assert loop.train(Line(), tmp_path / "b", 8).read_bytes() == unbroken.read_bytes()


def test_damaged_weights_and_unknown_models_are_named(tmp_path, monkeypatch):
    (tmp_path / "humor.safetensors").write_bytes(b"half a file")
    monkeypatch.setenv("HUMOR_WEIGHTS", str(tmp_path))
    with pytest.raises(HumorError, match="damaged"):
        load_network(Humor)
    with pytest.raises(HumorError, match="no model"):
        train_model("other", tmp_path, tmp_path, None, None)


def test_an_inverted_person_has_an_upright_ones_detector_errors():
    torch.manual_seed(0)
    keypoints, model = 0.3 * torch.randn(5, 23, 3), load_network(HeavyDetectorErrors)
    roll = roma.rotvec_to_rotmat(torch.tensor([0, 0, 2.5]))
    upright, rolled = model(keypoints), model(keypoints @ roll.T)
    assert torch.allclose(rolled.bias, upright.bias @ roll.T, atol=1e-5)
    assert torch.allclose(rolled.sigma, upright.sigma, atol=1e-5)
    assert model(keypoints, torch.full((5, 23), 0.2)).sigma.mean() > upright.sigma.mean()


@pytest.mark.parametrize("network", [MotioNet, Humor, DetectorErrors])
def test_weights_of_the_released_architecture_load_and_the_added_parts_do_nothing(
    network, tmp_path, monkeypatch
):
    shipped = load_network(network).state_dict()
    older = {name: t for name, t in shipped.items() if not name.startswith(network.ADDED)}
    assert len(older) < len(shipped)
    torch.manual_seed(0)
    inputs = {MotioNet: (2, 64, FEATURES), Humor: (2, 258), DetectorErrors: (2, 23, 3)}[network]
    inputs, outputs = torch.randn(inputs), []
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        save_file(older, folder / weights_name(network))
        monkeypatch.setenv("HUMOR_WEIGHTS", str(folder))
        torch.randn(1)  # so that the added parts are drawn differently
        outputs.append(load_network(network)(inputs)[1])
    assert torch.equal(*outputs)
    older.popitem()
    save_file(older, tmp_path / weights_name(network))
    monkeypatch.setenv("HUMOR_WEIGHTS", str(tmp_path))
    with pytest.raises(HumorError, match="damaged"):
        load_network(network)


def test_the_offsets_jacobian_is_that_of_the_network():
    network, (frames, _) = load_network(Humor), walk_coordinates()
    state = canonical_state(frames[9], frames[10], heading(frames[10]))
    exact = torch.autograd.functional.jacobian(lambda x: network(x).offset, state).T
    scale = network.state_scale[:, None] / network.change_scale
    assert ((network.offset_jacobian(state) - exact) * scale).norm() < 0.05 * (exact * scale).norm()


def test_fine_tuning_starts_from_the_weights_in_use(data):
    network = motionet.MotioNetRecipe(data, torch.device("cpu"), fine_tune=True).network
    assert torch.equal(network.detail.weight, load_network(MotioNet).detail.weight)
    assert network.detail.weight.requires_grad


def walks(count):
    torch.manual_seed(0)
    return MotionBank([MocapClip("a", "a", "", "", true_walk(3.0), True)]).sample(count, 64)


def test_the_fast_kinematics_agree_with_the_plain_ones():
    motions = walks(3)
    positions, world = pelvis_relative_kinematics(motions.rotations, motions.rest_joints)
    expected = motions.posed()
    assert torch.allclose(positions + motions.root[:, :, None], expected[0], atol=1e-5)
    assert torch.allclose(torch.stack(world).permute(3, 4, 0, 1, 2), expected[1], atol=1e-5)


def test_mirrored_features_are_those_of_the_mirrored_keypoints():
    torch.manual_seed(0)
    rays, source = 0.1 * torch.randn(3, 8, 23, 2) + 0.2, torch.arange(3)
    window = KeypointWindow(rays, torch.rand(3, 8, 23), torch.randn(3, 8, 23), source)
    rays, confidence, depths = (part[:, :, mirror_order(KEYPOINT_NAMES)] for part in window[:3])
    other = KeypointWindow(rays * torch.tensor([-1, 1]), confidence, depths, source)
    features, expected = (virtual_camera_features(each)[0] for each in (window, other))
    assert torch.allclose(mirrored_features(features), expected, atol=1e-3)


def test_a_tumble_turns_the_body_over_off_its_feet():
    motions = walks(16)
    tumbled = with_tumbles(motions, 1)
    inverted = tumbled.rotations[:, :, 0, 2, 2] < 0
    assert inverted.any(1).all()
    assert not tumbled.contacts[inverted].any()
    assert torch.allclose(torch.linalg.det(tumbled.rotations), torch.ones(()), atol=1e-4)
    assert with_tumbles(motions, 0) is motions


def test_tracking_failures_hit_some_frames_and_spare_measured_points():
    motions = walks(32)
    joints = motions.posed()[0]
    points = random_cameras(motions.root).to_camera(joints[:, :, KEYPOINT_JOINTS])
    source = 1 + torch.arange(32) % 2
    clean = KeypointWindow(
        points[..., :2] / points[..., 2:], 1 + 0 * points[..., 2], points[..., 2], source
    )
    failed = with_tracking_failures(clean, points, 1)
    moved = (failed.rays - clean.rays).norm(dim=-1).amax(2) * points[:, :, 0, 2] > 0.1
    assert 0.03 < moved[source == 1].float().mean() < 0.5
    assert not moved[source == 2].any()
    assert ((failed.confidence >= 0) & (failed.confidence <= 1)).all()


def test_a_replay_pool_keeps_examples_whole_and_drops_the_oldest():
    numbers = iter(torch.arange(100).split(4))
    replay = Replay(lambda: [Gaussian(n := next(numbers), -n)], capacity=8, every=2)
    drawn = [replay.draw(8) for _ in range(6)]
    assert all(torch.equal(each.mean, -each.sigma) for each in drawn)
    assert sorted(drawn[-1].mean.tolist()) == list(range(8, 16))


def test_each_detector_has_its_own_error_model():
    assert len({type(each.error_model("cpu")) for each in DETECTORS.values()}) == len(DETECTORS)


def test_soap_beats_adam_on_correlated_inputs():
    def error_after(make):
        torch.manual_seed(0)
        mixing = torch.linalg.qr(torch.randn(16, 16)).Q * torch.logspace(0, -2, 16)[:, None]
        weights, target = torch.zeros(16, 16, requires_grad=True), torch.randn(16, 16)
        optimiser = make([weights])
        for step in range(150):
            optimiser.param_groups[0]["lr"] = 0.1 * (1 - step / 150)
            optimiser.zero_grad()
            (torch.randn(64, 16) @ mixing @ (weights - target)).square().mean().backward()
            optimiser.step()
        return (weights - target).norm().item()

    assert error_after(lambda weights: Soap(weights, 0)) < 0.5 * error_after(torch.optim.Adam)


def test_the_kl_divergence_matches_torch():
    torch.manual_seed(0)
    first, second = (Gaussian(torch.randn(9), torch.rand(9) + 0.1) for _ in range(2))
    expected = torch.distributions.kl_divergence(
        *(torch.distributions.Normal(*g) for g in (first, second))
    )
    assert torch.allclose(humor.kl_divergence(first, second), expected, atol=1e-5)


def test_the_mixture_finds_clusters_and_samples_them():
    torch.manual_seed(0)
    values = torch.cat([0.1 * torch.randn(300, 2) - 5, torch.randn(900, 2) + 5])
    mixture = GaussianMixture(2, 2)
    mixture.fit(values, 1e-6)
    assert sorted(mixture.log_shares.exp().tolist()) == pytest.approx([0.25, 0.75], abs=1e-4)
    drawn = mixture.sample(mixture.log_shares.argmin().expand(2000), torch.randn(2000, 2))
    assert drawn.std(0).tolist() == pytest.approx([0.1, 0.1], rel=0.15)


def walk_coordinates():
    take = true_walk(2.0)
    root, rotations, rest = (
        torch.tensor(a).float() for a in (take.root, take.rotations, take.rest_joints)
    )
    return Pose.from_rotations(root, rotations).coordinates(rest), rest


@pytest.mark.parametrize("angle", [0.4, -3.0])
def test_the_canonical_state_ignores_heading_and_a_change_leads_to_the_next_frame(angle):
    frames, rest = walk_coordinates()
    other = rotate_about_z(frames, torch.tensor(angle))
    states = [canonical_state(f[:-1], f[1:], heading(f[1:])) for f in (frames, other)]
    assert torch.allclose(*states, atol=1e-5)
    before, now, after = other[:-2], other[1:-1], other[2:]
    change = canonical_change(before, now, after, heading(now))
    assert torch.allclose(advance(before, now, change, heading(now), rest), after, atol=1e-4)


def test_the_covariance_is_that_of_decoded_samples():
    torch.manual_seed(0)
    network, (frames, _) = load_network(Humor), walk_coordinates()
    params = network(canonical_state(frames[9], frames[10], heading(frames[10])))
    changes = network.decode(params, params.prior.sample(torch.randn(20000, 48)))
    sampled = ((changes + params.noise * torch.randn_like(changes)) / network.change_scale).T.cov()
    assert (sampled - network.covariance(params)).norm() < 0.1 * sampled.norm()


@pytest.mark.parametrize("seed", range(3))
def test_a_varied_stance_keeps_planted_feet_still(seed):
    take = true_walk(3.0)
    other = vary_stance(replace(take), np.random.default_rng(seed))
    planted = take.contacts[:, :4] > 0.5
    assert speeds(other.contact_points[:, :4], take.times)[planted].mean() < 0.05
    assert other.contact_points[:, :4, 2] == pytest.approx(take.contact_points[:, :4, 2], abs=0.01)
    assert np.abs(other.joints - take.joints).mean() > 0.01
