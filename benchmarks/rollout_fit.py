"""The fit against the paper's formulation, on the same weights and from the same start.

python benchmarks/rollout_fit.py DATA [--count 3] [--iterations 70]

Both denoise 3D joints with 4 cm of noise. The paper's unknowns are the first state and one latent a
frame; every evaluation rolls the decoder out, and L-BFGS follows the gradient back through it. As
in the paper it starts from a fit under plain smoothness, whose time is not counted.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from humor_backend.body.shape import Shape, standing_height
from humor_backend.body.skeleton import BODY_JOINTS
from humor_backend.core.options import Options
from humor_backend.models.humor import Humor
from humor_backend.models.motion_state import (
    POSITIONS,
    Pose,
    advance,
    canonical_change,
    canonical_state,
    heading,
)
from humor_backend.models.store import load_network
from humor_backend.observations import Observations
from humor_backend.reconstruct.config import DEFAULT_CONFIG
from humor_backend.reconstruct.fit import fit_observations
from humor_backend.take import Take
from jaxtyping import Float
from torch import Tensor
from windows import tracked, windows

NOISE = 0.04
# The priors count as much as in our fit: these are the squares of its weights.
LATENT_WEIGHT = DEFAULT_CONFIG.transition_weight**2
FIRST_WEIGHT = DEFAULT_CONFIG.first_state_weight**2
FIRST_STATE_UNIT = 0.01


def rollout_fit(
    observations: Observations, start: Take, iterations: int
) -> Float[np.ndarray, "T 22 3"]:
    assert observations.markers
    humor = load_network(Humor)
    scale = standing_height(start.shape, start.rest_joints) / Shape().height
    root, rest, target = (
        torch.tensor(part / scale).float()
        for part in (start.root, start.rest_joints, observations.markers.positions[:, :BODY_JOINTS])
    )
    trajectory = Pose.from_rotations(root, torch.tensor(start.rotations).float()).coordinates(rest)
    latents = _tracking_latents(humor, trajectory, rest).requires_grad_()
    offset = torch.zeros_like(trajectory[:2], requires_grad=True)

    def rolled_out() -> tuple[Float[Tensor, "T 22 3"], Tensor]:
        frames = list(
            Pose.from_coordinates(trajectory[:2] + FIRST_STATE_UNIT * offset.cumsum(0)).coordinates(
                rest
            )
        )
        first = canonical_state(frames[0], frames[1], heading(frames[1]))
        cost = (
            -FIRST_WEIGHT
            * humor.first_states.log_densities(humor.standardised(first)[None]).logsumexp(1)[0]
        )
        for latent in latents:
            yaw = heading(frames[-1])
            params = humor(canonical_state(frames[-2], frames[-1], yaw))
            cost = (
                cost
                + LATENT_WEIGHT
                * ((latent - params.prior.mean) / params.prior.sigma).square().sum()
                / 2
            )
            frames.append(advance(frames[-2], frames[-1], humor.decode(params, latent), yaw, rest))
        return torch.stack(frames)[:, POSITIONS], cost

    def evaluate() -> Tensor:
        optimiser.zero_grad()
        joints, cost = rolled_out()
        cost = cost + ((joints - target) * scale / NOISE).square().sum() / 2
        cost.backward()
        return cost

    optimiser = torch.optim.LBFGS(
        [latents, offset], max_iter=iterations, line_search_fn="strong_wolfe"
    )
    optimiser.step(evaluate)
    return scale * rolled_out()[0].detach().numpy()


def _tracking_latents(
    humor: Humor, trajectory: Float[Tensor, "T 43 3"], rest: Float[Tensor, "52 3"]
) -> Float[Tensor, "T-2 48"]:
    """Latents whose rollout follows the trajectory: each is encoded from its own last frames."""
    before, now, latents = trajectory[0], trajectory[1], []
    for frame in range(1, len(trajectory) - 1):
        yaw, error = heading(now), trajectory[frame] - now
        target = (
            trajectory[frame + 1] + 0.6 * (error - trajectory[frame - 1] + before) + 0.2 * error
        )
        params = humor(canonical_state(before, now, yaw))
        change = canonical_change(trajectory[frame - 1], trajectory[frame], target, yaw)
        latents.append(humor.encode(params, change).mean)
        before, now = now, advance(before, now, humor.decode(params, latents[-1]), yaw, rest)
    return torch.stack(latents)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--count", type=int, default=3)
    parser.add_argument("--iterations", type=int, default=70)
    arguments = parser.parse_args()
    rows = []
    for seed, truth in enumerate(windows(arguments.data, "test", arguments.count)):
        observations = tracked(truth, seed, noise=NOISE)
        start = fit_observations(observations, Options(), learned_prior=False)
        began = time.process_time()
        ours = fit_observations(observations, Options()).joints[:, :BODY_JOINTS]
        between = time.process_time()
        theirs = rollout_fit(observations, start, arguments.iterations)
        errors = [
            np.linalg.norm(j - truth.joints[:, :BODY_JOINTS], axis=-1).mean()
            for j in (ours, theirs)
        ]
        rows.append([between - began, time.process_time() - between, *errors])
    our_time, their_time, our_error, their_error = np.mean(rows, 0)
    print(
        f"The whole fit is {their_time / our_time:.1f} times as fast as the rollout's part alone."
    )
    print(f"Joint error: {1000 * our_error:.1f} mm, against {1000 * their_error:.1f} mm.")


if __name__ == "__main__":
    main()
