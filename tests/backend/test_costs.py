"""Each cost: that it measures what it says, and that its Jacobian is that of its values."""

from functools import partial

import numpy as np
import pytest
import torch
from humor_backend.body.keypoints import (
    KEYPOINT_JOINTS,
    MARKER_JOINTS,
    keypoint_offsets,
    marker_offsets,
)
from humor_backend.body.mesh import skin
from humor_backend.body.proportions import measure_log_scales
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.models.motion_state import Pose
from humor_backend.reconstruct import data_costs, floor_costs, prior_costs
from humor_backend.reconstruct.posed_body import PosedBody
from humor_backend.reconstruct.variables import GlobalParams, updated_pose, variable_layout
from humor_backend.solver.residual import Residual
from walk_seen import true_walk

LAYOUT = variable_layout(True, False)
SHARED, OWN = LAYOUT.global_size, LAYOUT.frame_size
FRAMES = slice(10, 16)
ONE = torch.ones(6, 1, 1)
WEIGHT, GROUND = torch.ones(6), torch.zeros(6)


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float32)


@pytest.fixture(scope="module")
def body():
    take = true_walk(2.0)
    pose = Pose.from_rotations(tensor(take.root[FRAMES]), tensor(take.rotations[FRAMES]))
    camera = tensor(take.camera.world_from_camera)
    scales = tensor(measure_log_scales(rest_joints(Shape()), take.rest_joints))
    return PosedBody(
        pose, GlobalParams(scales, camera[:3, :3], camera[:3, 3], tensor(0)), articulated=True
    )


@pytest.fixture
def without_cauchy(monkeypatch):
    """Cauchy's weights are held still within a step, so they have no Jacobian to check."""
    monkeypatch.setattr(Residual, "weighted", lambda self, weights, scale: self.times(weights))


def moved(body, shared=None, own=None):
    step = LAYOUT.split(
        torch.zeros(SHARED) if shared is None else shared,
        torch.zeros(6, OWN) if own is None else own,
    )
    return PosedBody(updated_pose(body.pose, step), body.params.updated(step), articulated=True)


def shifted(body, shift):
    return PosedBody(updated_pose(body.pose, {"root": tensor(shift)}), body.params, True)


def size(residual):
    return residual.value.square().sum().item()


def at_truth(body):
    """Each cost, with the data that the body fulfils."""
    keypoints = body.in_sensor(body.attached(KEYPOINT_JOINTS, keypoint_offsets)).value
    markers = body.in_sensor(body.attached(MARKER_JOINTS, marker_offsets)).value
    frame = body.params.world_from_sensor
    joints = (body.positions - body.pose.root[:, None]) @ frame
    velocity = 30 * torch.gradient(body.pose.root, dim=0)[0] @ frame
    contacts = tensor(true_walk(2.0).contacts[FRAMES])
    data = {
        data_costs.reprojection_cost: (keypoints[..., :2] / keypoints[..., 2:], 0 * keypoints, ONE),
        data_costs.marker_cost: (markers, ONE),
        data_costs.initial_joints_cost: (joints, torch.eye(3)[None], ONE),
        data_costs.initial_angles_cost: (body.pose.angles, ONE),
        data_costs.initial_pelvis_cost: (body.pose.pelvis.mT[:, :2] @ frame, ONE),
        data_costs.initial_velocity_cost: (velocity, ONE / 30),
        floor_costs.contact_velocity_cost: (contacts,),
        floor_costs.contact_height_cost: (contacts, 0 * contacts),
        prior_costs.proportions_cost: (WEIGHT, body.params.log_scales),
        prior_costs.stature_cost: (WEIGHT,),
        prior_costs.gravity_cost: (WEIGHT, frame[2].expand(6, 3)),
        prior_costs.focal_length_cost: (WEIGHT,),
    }
    return {
        cost.__name__.removesuffix("_cost"): partial(apply, cost, values)
        for cost, values in data.items()
    }


def apply(cost, values, body):
    return cost(body, *values)


NAMES = [
    *("reprojection", "marker", "initial_joints", "initial_angles", "initial_pelvis"),
    *("initial_velocity", "contact_velocity", "contact_height", "proportions", "stature"),
    *("gravity", "focal_length"),
]


def random_step(seed, scale):
    rng = torch.Generator().manual_seed(seed)
    return (scale * torch.randn(shape, generator=rng) for shape in ((SHARED,), (6, OWN)))


def jacobian_error(cost, body, shared, own):
    """How far the Jacobian is from a central difference, relative to it."""
    change = (cost(moved(body, shared, own)).value - cost(moved(body, -shared, -own)).value) / 2
    step, jacobian = torch.cat([shared.expand(6, -1), own], 1), cost(body).jacobian
    steps = torch.cat(
        [step[lag:][: len(jacobian)] for lag in range(jacobian.shape[1] // LAYOUT.size)], 1
    )
    return ((torch.einsum("tp,tpnc->tnc", steps, jacobian) - change).norm() / change.norm()).item()


@pytest.mark.parametrize("name", NAMES)
def test_a_cost_is_least_at_the_truth(body, without_cauchy, name):
    cost = at_truth(body)[name]
    assert size(cost(body)) < 0.02 * size(cost(moved(body, *random_step(0, 0.05))))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", NAMES)
def test_jacobians_match_differences(body, without_cauchy, name, seed):
    assert jacobian_error(at_truth(body)[name], body, *random_step(seed, 2e-3)) < 0.01


@pytest.mark.parametrize("cost", [prior_costs.smoothness_cost, prior_costs.root_smoothness_cost])
def test_smoothness_is_free_at_a_constant_speed(body, without_cauchy, cost):
    still = body.pose.select(torch.zeros(6, dtype=torch.long))
    gliding = updated_pose(still, {"root": 0.05 * torch.arange(6.0)[:, None].expand(6, 3)})
    assert size(cost(PosedBody(gliding, body.params, articulated=True))) < 1e-3 < size(cost(body))
    shared, own = random_step(0, 2e-3)
    assert jacobian_error(cost, body, 0 * shared, own) < 0.01


def test_a_longer_lens_magnifies_the_keypoints(body, without_cauchy):
    zoom = 0.1 * tensor(LAYOUT.global_mask(["log_zoom"]))
    points = body.in_sensor(body.attached(KEYPOINT_JOINTS, keypoint_offsets)).value
    rays = np.exp(0.1) * points[..., :2] / points[..., 2:]
    assert size(data_costs.reprojection_cost(moved(body, zoom), rays, 0 * points, ONE)) < 1e-8


def test_an_outlier_pulls_less_than_a_near_miss(body):
    markers = body.in_sensor(body.attached(MARKER_JOINTS, marker_offsets)).value

    def pull(gap):
        value, jacobian = data_costs.marker_cost(body, markers + gap, 100 * ONE)
        return (value[:, None] * jacobian).sum((2, 3))[:, SHARED].abs().mean()

    assert pull(2.0) < 0.1 * pull(0.02)


def test_only_what_is_under_the_ground_sinks(body, without_cauchy):
    cost = partial(apply, floor_costs.penetration_cost, [GROUND])
    assert size(cost(shifted(body, [0, 0, 0.01]))) == 0
    sunk = shifted(body, [0, 0, -2])
    assert jacobian_error(cost, sunk, *random_step(0, 2e-3)) < 0.01
    assert size(floor_costs.penetration_cost(sunk, GROUND - 2.01)) == 0


def test_an_uncertain_contact_constrains_nothing(body):
    uncertain = torch.full((6, 8), 0.35)
    assert size(floor_costs.contact_velocity_cost(body, uncertain)) == 0
    assert size(floor_costs.contact_height_cost(body, uncertain, uncertain)) == 0


def test_scanned_skin_is_nearest_at_the_truth(body):
    take = true_walk(2.0)
    vertices = rest_vertices(take.shape, take.rest_joints)
    surface = skin(vertices, take.rest_joints, take.joints[FRAMES], take.world_rotations[FRAMES])
    points = tensor(take.camera.to_camera(surface[:, ::40]))
    front = points[..., 2] < points[..., 2].median(1, keepdim=True).values - 0.03
    away = (0.06 * body.params.world_from_sensor[:, 2]).tolist()
    costs = [size(data_costs.surface_cost(b, points, front)) for b in (body, shifted(body, away))]
    assert costs[0] < 0.5 * costs[1]
    assert size(data_costs.surface_cost(body, points, front & False)) == 0


def test_the_prior_prefers_a_walk_to_a_shiver_wherever_it_goes(body):
    cost = partial(apply, prior_costs.transition_cost, [GROUND])
    _, own = random_step(0, 0.02)
    assert size(cost(body)) < 0.7 * size(cost(moved(body, own=own)))
    rotation = tensor([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    root, pelvis, angles = body.pose
    elsewhere = Pose(root @ rotation.T + tensor([3, -2, 1]), rotation @ pelvis, angles)
    on_a_roof = prior_costs.transition_cost(
        PosedBody(elsewhere, body.params, articulated=True), GROUND + 1
    )
    assert size(on_a_roof) == pytest.approx(size(cost(body)), rel=0.02)


def test_the_prior_s_jacobian_is_exact_for_the_frame_that_it_predicts(body, without_cauchy):
    shared, own = random_step(0, 1e-3)
    own[:-1] = 0
    cost = partial(apply, prior_costs.transition_cost, [GROUND])
    assert jacobian_error(cost, body, 0 * shared, own) < 0.01


def test_the_mixture_judges_only_first_states(body):
    starts = torch.arange(6) == 0
    cost = partial(apply, prior_costs.first_state_cost, [GROUND, starts])
    shared, own = random_step(0, 1e-3)
    assert size(cost(body)) < 0.5 * size(cost(shifted(body, [0, 0, 3])))
    assert size(cost(moved(body, own=100 * own * (torch.arange(6) > 1)[:, None]))) == size(
        cost(body)
    )
    assert jacobian_error(cost, body, 0 * shared, own) < 0.1
