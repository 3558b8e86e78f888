"""Flight, and what bears a body's weight."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from humor_backend.body.skeleton import BODY_CONTACT_NAMES, JOINT
from humor_backend.core.options import Options
from humor_backend.core.rotations import X, Y, Z, rotvec_to_matrix
from humor_backend.formats.npz import arrays_to_take, take_to_arrays
from humor_backend.models.motion_state import Pose
from humor_backend.motion.support import support_heights
from humor_backend.reconstruct import physics_costs
from humor_backend.reconstruct.config import FitConfig
from humor_backend.reconstruct.estimate import Estimate
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.reconstruct.physics import body_support
from humor_backend.reconstruct.posed_body import PosedBody
from humor_backend.reconstruct.variables import GlobalParams, updated_pose
from humor_backend.take import concatenated
from standing import standing
from walk_seen import seen_through_its_camera

FRAMES = 60
TIMES = np.arange(FRAMES) / 30


def posed(lift=0.0, planted=True, **rotvecs):
    take = standing(FRAMES / 30)
    rotations = take.rotations.copy()
    for joint, rotvec in rotvecs.items():
        for name in [joint] if joint in JOINT else [f"left_{joint}", f"right_{joint}"]:
            rotations[:, JOINT[name]] = rotvec_to_matrix(np.asarray(rotvec))
    root, contacts = take.root + np.multiply.outer(lift, Z), take.contacts * np.c_[planted]
    return replace(take, rotations=rotations, root=root, contacts=contacts)


def jump(gravity=9.81, seconds=0.6):
    lift = np.maximum(gravity / 2 * (TIMES - 0.7) * (0.7 + seconds - TIMES), 0)
    return posed(lift, planted=lift == 0)


def estimate_of(take):
    root, rotations, contacts = (
        torch.tensor(part).float() for part in (take.root, take.rotations, take.contacts)
    )
    params = GlobalParams.in_world(torch.zeros(9))._replace(sensor=torch.tensor([0, -4, 1.2]))
    return Estimate(Pose.from_rotations(root, rotations), params, contacts)


def support_of(take):
    return body_support(estimate_of(take), torch.zeros(FRAMES), torch.ones(FRAMES, dtype=bool), 1)


def contacts_of(take):
    touching = support_of(take).body_contacts[30]
    return {name for name, on in zip(BODY_CONTACT_NAMES, touching, strict=True) if on}


def test_a_jump_is_flight_and_slow_motion_is_not():
    assert support_of(jump()).flying[25:36].all()
    assert not support_of(jump()).flying[[*range(21), *range(40, 60)]].any()
    assert not support_of(jump(gravity=3, seconds=1.0)).flying.any()


def test_the_flight_cost_is_zero_on_a_parabola_and_has_its_jacobian():
    estimate, flying = estimate_of(jump()), torch.tensor((TIMES > 0.75) & (TIMES < 1.25)).float()
    config = FitConfig(flight_cauchy_scale=1e9)

    def cost(pose, scale=1.0):
        return physics_costs.flight_cost(
            PosedBody(pose, estimate.params, True, config=config), flying, scale
        )

    assert (
        cost(estimate.pose).value.abs().max() < 0.01 < 5 < cost(estimate.pose, 2).value.abs().max()
    )
    own = 1e-3 * torch.randn(FRAMES, 63, generator=torch.Generator().manual_seed(0))
    moved = updated_pose(estimate.pose, {"root": own[:, :3], "rotations": own[:, 3:]})
    step = torch.nn.functional.pad(own, (13, 0))
    steps = torch.cat([step[lag:][: FRAMES - 2] for lag in range(3)], 1)
    expected = torch.einsum("tp,tpnc->tnc", steps, cost(estimate.pose).jacobian)
    assert (cost(moved).value - cost(estimate.pose).value - expected).abs().max() < 0.02


def test_the_fit_brings_a_jump_nearer_to_gravity():
    seen, flight = seen_through_its_camera(jump(gravity=12.5, seconds=0.5), noise=2), slice(24, 34)
    with_physics, without = (
        -2 * np.polyfit(TIMES[flight], take.root[flight, 2], 2)[0]
        for take in (
            fit_observations(seen, Options(), config=FitConfig(physics=on)) for on in (True, False)
        )
    )
    assert abs(with_physics - 9.81) < min(0.15 * 9.81, abs(without - 9.81))


def test_what_bears_the_weight():
    pelvis = standing(1).root[0, 2]
    assert contacts_of(posed()) == set()
    on_a_chair = posed(0.52 - pelvis, hip=-1.5 * X, knee=1.5 * X)
    assert contacts_of(on_a_chair) == {"seat"}
    assert support_of(on_a_chair).held[30, 8] and not support_of(on_a_chair).bearing.any()
    assert contacts_of(posed(0.11 - pelvis, False, pelvis=-np.pi / 2 * X)) >= {"seat", "back"}
    assert "chest" in contacts_of(posed(0.11 - pelvis, False, pelvis=np.pi / 2 * X))
    hanging = posed(0.4, False, left_shoulder=-1.4 * Y, right_shoulder=1.4 * Y)
    assert contacts_of(hanging) == {"left_grip", "right_grip"}
    assert not support_of(hanging).bearing.any()


def test_a_body_that_hovers_rests_on_its_lowest_point():
    assert support_of(posed(0.1, False)).bearing[:, :4].any(1).all()


@pytest.mark.parametrize(
    ("left", "right", "expected"),
    [(0.16, 0.18, [0, 0]), (0, 0.18, [0, 0.18]), (0.5, 0.5, [0.5, 0.5])],
)
def test_a_low_raised_support_must_be_earned(left, right, expected):
    heights, contacts = np.tile([left, right], (10, 4)), np.tile([1.0] * 4 + [0] * 4, (10, 1))
    assert support_heights(heights, contacts, 0.3)[0][0, :2] == pytest.approx(expected)


def test_body_contacts_are_stored_and_survive_joining():
    take = replace(posed(), body_contacts=np.tile(np.eye(8)[1], (FRAMES, 1)))
    assert arrays_to_take(take_to_arrays(take)).body_contacts == pytest.approx(take.body_contacts)
    joined = concatenated([take, replace(posed(), times=TIMES + 2)]).resampled(np.array([1.0, 3.0]))
    assert joined.body_contacts[:, 1].tolist() == [1, 0]
