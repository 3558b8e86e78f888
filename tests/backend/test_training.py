"""The networks' parts and their training, for a few steps on the sample's walk."""

from dataclasses import replace

import numpy as np
import pytest
import roma
import torch
from humor_backend.core.errors import HumorError
from humor_backend.core.filters import speeds
from humor_backend.formats.bvh_writer import write_bvh
from humor_backend.models.detector_errors import HeavyDetectorErrors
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
from humor_backend.models.store import load_network
from humor_backend.perception.detectors import DETECTORS
from humor_backend.training import humor, loop, motionet
from humor_backend.training.recipes import train_model
from humor_backend.training.soap import Soap
from humor_backend.training.stances import vary_stance
from walk_seen import true_walk


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(motionet, "BATCH", 8)
    monkeypatch.setattr(humor, "BATCH", 16)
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
