"""Each cost: that it measures what it says, and that its slopes are those of its values."""

from functools import partial

import numpy as np
import pytest
import torch
from humor_backend.body.keypoints import KEYPOINT_JOINTS, keypoint_offsets
from humor_backend.body.markers import MARKER_JOINTS, marker_offsets
from humor_backend.body.mesh import skin
from humor_backend.body.proportions import measure_log_scales
from humor_backend.body.shape import Shape, rest_joints, rest_vertices
from humor_backend.models.motion_state import Pose
from humor_backend.reconstruct import data_costs, floor_costs, prior_costs
from humor_backend.reconstruct.posed_body import PosedBody
from humor_backend.reconstruct.variables import FOCAL, OWN, SHARED, Setting, moved_pose
from humor_backend.solver.residual import Linear
from walk_seen import true_walk

FRAMES = slice(10, 16)
ONE = torch.ones(6, 1, 1)
SHARE, GROUND = torch.ones(6), torch.zeros(6)


def tensor(values):
    return torch.tensor(np.asarray(values), dtype=torch.float32)


@pytest.fixture(scope="module")
def body():
    take = true_walk(2.0)
    pose = Pose.from_rotations(tensor(take.root[FRAMES]), tensor(take.rotations[FRAMES]))
    camera = tensor(take.camera.world_from_camera)
    scales = tensor(measure_log_scales(rest_joints(Shape()), take.rest_joints))
    return PosedBody(pose, Setting(scales, camera[:3, :3], camera[:3, 3], tensor(0)), bends=True)


@pytest.fixture
def without_doubt(monkeypatch):
    """Cauchy's weights are held still within a step, so they have no slope to check."""
    monkeypatch.setattr(Linear, "weighted", lambda self, weights, doubt: self.times(weights))


def moved(body, shared=None, own=None):
    setting = body.setting if shared is None else body.setting.moved(shared)
    return PosedBody(body.pose if own is None else moved_pose(body.pose, own), setting, bends=True)


def shifted(body, shift):
    return moved(body, own=torch.zeros(6, 3) + tensor(shift))


def size(residual):
    return residual.value.square().sum().item()


def at_truth(body):
    """Each cost, with the data that the body fulfils."""
    keypoints = body.sensed_places(body.attached(KEYPOINT_JOINTS, keypoint_offsets)).value
    markers = body.sensed_places(body.attached(MARKER_JOINTS, marker_offsets)).value
    frame = body.setting.world_from_sensor
    joints = (body.positions - body.pose.root[:, None]) @ frame
    velocity = 30 * torch.gradient(body.pose.root, dim=0)[0] @ frame
    contacts = tensor(true_walk(2.0).contacts[FRAMES])
    data = {
        data_costs.reprojection: (keypoints[..., :2] / keypoints[..., 2:], 0 * keypoints, ONE),
        data_costs.marker_distance: (markers, ONE),
        data_costs.guessed_joints: (joints, torch.eye(3)[None], ONE),
        data_costs.guessed_angles: (body.pose.angles, ONE),
        data_costs.guessed_pelvis: (body.pose.pelvis.mT[:, :2] @ frame, ONE),
        data_costs.guessed_velocity: (velocity, ONE / 30),
        floor_costs.contact_stillness: (contacts,),
        floor_costs.contact_height: (contacts, 0 * contacts),
        prior_costs.proportions: (SHARE, body.setting.log_scales),
        prior_costs.stature: (SHARE,),
        prior_costs.gravity: (SHARE, frame[2].expand(6, 3)),
        prior_costs.usual_lens: (SHARE,),
    }
    return {cost.__name__: partial(apply, cost, values) for cost, values in data.items()}


def apply(cost, values, body):
    return cost(body, *values)


NAMES = [
    *("reprojection", "marker_distance", "guessed_joints", "guessed_angles", "guessed_pelvis"),
    *("guessed_velocity", "contact_stillness", "contact_height", "proportions", "stature"),
    *("gravity", "usual_lens"),
]


def random_step(seed, scale):
    chance = torch.Generator().manual_seed(seed)
    return (scale * torch.randn(shape, generator=chance) for shape in ((SHARED,), (6, OWN)))


def slope_error(cost, body, shared, own):
    """How far the slopes miss a central difference, as a share of it."""
    change = (cost(moved(body, shared, own)).value - cost(moved(body, -shared, -own)).value) / 2
    step, slope = torch.cat([shared.expand(6, -1), own], 1), cost(body).slope
    steps = torch.cat(
        [step[lag:][: len(slope)] for lag in range(slope.shape[1] // body.unknowns)], 1
    )
    return ((torch.einsum("tp,tpnc->tnc", steps, slope) - change).norm() / change.norm()).item()


@pytest.mark.parametrize("name", NAMES)
def test_a_cost_is_least_at_the_truth(body, without_doubt, name):
    cost = at_truth(body)[name]
    assert size(cost(body)) < 0.02 * size(cost(moved(body, *random_step(0, 0.05))))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", NAMES)
def test_slopes_match_differences(body, without_doubt, name, seed):
    assert slope_error(at_truth(body)[name], body, *random_step(seed, 2e-3)) < 0.01


@pytest.mark.parametrize("cost", [prior_costs.smoothness, prior_costs.root_smoothness])
def test_smoothness_is_free_at_a_constant_speed(body, without_doubt, cost):
    still = body.pose.select(torch.zeros(6, dtype=torch.long))
    gliding = moved_pose(still, 0.05 * torch.arange(6.0)[:, None].expand(6, 3))
    assert size(cost(PosedBody(gliding, body.setting, bends=True))) < 1e-3 < size(cost(body))
    shared, own = random_step(0, 2e-3)
    assert slope_error(cost, body, 0 * shared, own) < 0.01


def test_a_longer_lens_magnifies_the_keypoints(body, without_doubt):
    zoom = torch.zeros(SHARED).index_fill(0, tensor(FOCAL).long(), 0.1)
    points = body.sensed_places(body.attached(KEYPOINT_JOINTS, keypoint_offsets)).value
    rays = np.exp(0.1) * points[..., :2] / points[..., 2:]
    assert size(data_costs.reprojection(moved(body, zoom), rays, 0 * points, ONE)) < 1e-8


def test_an_outlier_pulls_less_than_a_near_miss(body):
    markers = body.sensed_places(body.attached(MARKER_JOINTS, marker_offsets)).value

    def pull(gap):
        value, slope = data_costs.marker_distance(body, markers + gap, 100 * ONE)
        return (value[:, None] * slope).sum((2, 3))[:, SHARED].abs().mean()

    assert pull(2.0) < 0.1 * pull(0.02)


def test_only_what_is_under_the_ground_sinks(body, without_doubt):
    cost = partial(apply, floor_costs.sinking, [GROUND])
    assert size(cost(shifted(body, [0, 0, 0.01]))) == 0
    sunk = shifted(body, [0, 0, -2])
    assert slope_error(cost, sunk, *random_step(0, 2e-3)) < 0.01
    assert size(floor_costs.sinking(sunk, GROUND - 2.01)) == 0


def test_a_doubtful_contact_holds_nothing(body):
    doubtful = torch.full((6, 8), 0.35)
    assert size(floor_costs.contact_stillness(body, doubtful)) == 0
    assert size(floor_costs.contact_height(body, doubtful, doubtful)) == 0


def test_scanned_skin_is_nearest_at_the_truth(body):
    take = true_walk(2.0)
    vertices = rest_vertices(take.shape, take.rest_joints)
    surface = skin(vertices, take.rest_joints, take.joints[FRAMES], take.world_rotations[FRAMES])
    points = tensor(take.camera.to_camera(surface[:, ::40]))
    front = points[..., 2] < points[..., 2].median(1, keepdim=True).values - 0.03
    away = (0.06 * body.setting.world_from_sensor[:, 2]).tolist()
    costs = [
        size(data_costs.surface_distance(b, points, front)) for b in (body, shifted(body, away))
    ]
    assert costs[0] < 0.5 * costs[1]
    assert size(data_costs.surface_distance(body, points, front & False)) == 0


def test_the_prior_prefers_a_walk_to_a_shiver_wherever_it_goes(body):
    cost = partial(apply, prior_costs.transition, [GROUND])
    _, own = random_step(0, 0.02)
    assert size(cost(body)) < 0.7 * size(cost(moved(body, own=own)))
    turn = tensor([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    root, pelvis, angles = body.pose
    elsewhere = Pose(root @ turn.T + tensor([3, -2, 1]), turn @ pelvis, angles)
    on_a_roof = prior_costs.transition(PosedBody(elsewhere, body.setting, bends=True), GROUND + 1)
    assert size(on_a_roof) == pytest.approx(size(cost(body)), rel=0.02)


def test_the_prior_s_slopes_are_exact_for_the_frame_that_it_predicts(body, without_doubt):
    shared, own = random_step(0, 1e-3)
    own[:-1] = 0
    cost = partial(apply, prior_costs.transition, [GROUND])
    assert slope_error(cost, body, 0 * shared, own) < 0.01


def test_the_mixture_judges_only_first_states(body):
    opens = torch.arange(6) == 0
    cost = partial(apply, prior_costs.first_state, [GROUND, opens])
    shared, own = random_step(0, 1e-3)
    assert size(cost(body)) < 0.5 * size(cost(shifted(body, [0, 0, 3])))
    assert size(cost(moved(body, own=100 * own * (torch.arange(6) > 1)[:, None]))) == size(
        cost(body)
    )
    assert slope_error(cost, body, 0 * shared, own) < 0.1
