import numpy as np
import pytest
import torch
from humor_backend.motion.support import floor_height, supports, visit_levels
from humor_backend.reconstruct import step
from humor_backend.reconstruct.step import Freedom, NormalEquations
from humor_backend.reconstruct.variables import SHARED
from humor_backend.solver.residual import Linear

FRAMES, OWN = 9, 3


@pytest.mark.parametrize("seed", range(4))
def test_the_banded_solve_equals_a_dense_one(seed):
    torch.manual_seed(seed)
    visit = (torch.arange(FRAMES) > 4 + seed).long()
    system, rows, values = NormalEquations(FRAMES, OWN), [], []
    for span in (1, 2, 3):
        count = FRAMES - span + 1
        slope = torch.randn(count, span, SHARED + OWN, 5)
        value = 0.05 * torch.randn(count, 5)
        system.add(0, [Linear(value[..., None], slope.flatten(1, 2)[..., None])], visit)
        for frame in range(count):
            if visit[frame] == visit[frame + span - 1]:
                own = torch.zeros(FRAMES, OWN, 5)
                own[frame : frame + span] = slope[frame, :, SHARED:]
                rows.append(torch.cat([slope[frame, :, :SHARED].sum(0), own.flatten(0, 1)]).T)
                values.append(value[frame])
    freedom = Freedom(False, torch.rand(SHARED) < 0.7, torch.rand(FRAMES) < 0.7)
    free = torch.cat([freedom.shared, freedom.frames.repeat_interleave(OWN)])
    strides = torch.tensor([step.SHARED_STRIDE] * SHARED + [step.ROOT_STRIDE] * FRAMES * OWN)
    jacobian, expected = torch.cat(rows)[:, free], torch.zeros(len(free))
    damped = jacobian.T @ jacobian + (strides[free] ** -2).diag()
    expected[free] = -torch.linalg.solve(damped, jacobian.T @ torch.cat(values))
    shared, own = system.solve(freedom)
    assert torch.cat([shared, own.flatten()]).numpy() == pytest.approx(expected.numpy(), abs=1e-5)


def jump_from_a_roof():
    heights = np.zeros((60, 8))
    heights[:30], heights[30:40] = 2.5, np.linspace(2.5, 0, 10)[:, None]
    contacts = np.zeros((60, 8))
    contacts[:30, :4] = contacts[40:, :4] = 1
    return heights + np.random.default_rng(0).normal(0, 0.02, heights.shape), contacts


def test_the_floor_is_the_lower_of_two_levels():
    assert floor_height(*jump_from_a_roof()) == pytest.approx(0, abs=0.02)


def test_a_roof_carries_the_feet_and_a_flight_is_over_the_lower_ground():
    under_points, ground = supports(*jump_from_a_roof())
    assert under_points[:30] == pytest.approx(2.5, abs=0.02)
    assert (ground[30:] == 0).all()


def test_a_visit_off_the_floor_is_found_but_a_jump_within_one_is_left():
    heights, contacts = jump_from_a_roof()
    assert not visit_levels(heights, contacts, np.zeros(60, int)).any()
    levels = visit_levels(heights, contacts, (np.arange(60) >= 30).astype(int))
    assert levels[[0, -1]] == pytest.approx([2.5, 0], abs=0.02)


def test_without_contacts_the_floor_is_where_the_body_comes_lowest():
    heights = np.tile(np.arange(8.0) + 3, (5, 1))
    assert floor_height(heights, 0 * heights) == 3
    assert not supports(heights, 0 * heights)[1].any()
