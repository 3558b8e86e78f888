"""A few gradient steps on the network's own costs, and on self-penetration."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from .correction import CHANNELS, Corrector
from .costs import deviation_cost, physical_costs, self_penetration, support_polygon
from .proxy_body import BoneMotion, ProxyBody
from .targets import Targets

STEPS = 24
_FIRST_STEP = 0.22  # in a correction's units
_SUPPORT_INTERVAL, _SEARCH_INTERVAL = 6, 3  # steps between updates of what changes slowly


def polish(
    motion: BoneMotion, body: ProxyBody, targets: Targets, on_step: Callable[[float], None]
) -> Float[Tensor, "B T 34"]:
    corrector = Corrector(motion, body)
    correction = motion.root.new_zeros((*motion.root.shape[:2], CHANNELS))
    # Adam, written out: torch.optim takes longer to import than this takes to run.
    mean, square = torch.zeros_like(correction), torch.zeros_like(correction)
    support = obstacles = None
    for step in range(STEPS):
        on_step(step / STEPS)
        with torch.enable_grad():
            corrected, rotvecs = corrector(correction.requires_grad_())
            points = body.points(corrected)
            if support is None or step % _SUPPORT_INTERVAL == 0:
                support = support_polygon(points, body, targets)
            if obstacles is None or step % _SEARCH_INTERVAL == 0:
                obstacles = body.nearest_obstacles(points)
            costs = physical_costs(points, body, targets, support)
            cost = sum(costs.values(), deviation_cost(correction, rotvecs))
            cost = cost + self_penetration(body.overlaps(points, obstacles))
            (gradient,) = torch.autograd.grad(cost * correction.shape[1], correction)
        mean, square = mean.lerp(gradient, 0.4), square.lerp(gradient.square(), 0.1)
        scale = (square / (1 - 0.9 ** (step + 1))).sqrt() + 0.1
        rate = _FIRST_STEP * (1 - step / STEPS) / (1 - 0.6 ** (step + 1))
        correction = correction.detach() - rate * mean / scale
    return correction
