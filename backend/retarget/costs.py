"""What makes a motion implausible on a body. The network trains on these, and the polish too."""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.body_points import posed
from ..core.resampling import RATE
from ..motion.balance import BEARING_HEIGHT, unit_directions, weight_bearing, zero_moment_point
from .proxy_body import PALMS, ProxyBody, ProxyPoints
from .targets import Targets, hand_heights, sole_velocities

CM = 0.01
_CLEARANCE = 0.011  # metres between a free foot and the ground
_PRESSURE_FALLOFF = 30  # a metre, as in HUMOS
_SUPPORT_MARGIN = 0.015
_ROBUST_BEYOND = 0.15  # metres; the Geman-McClure penalty gives up on larger errors
_DIRECTIONS = 12
_SKIN_GAP = 0.004


class SupportPolygon(NamedTuple):
    pressure_centre: Float[Tensor, "B T 2"]
    reach: Float[Tensor, "B T 12"]  # how far the support reaches each way from that centre
    present: Float[Tensor, "B T"]


@torch.no_grad()
def support_polygon(points: ProxyPoints, body: ProxyBody, goals: Targets) -> SupportPolygon:
    low = points.skin_heights - goals.ground[..., None] < BEARING_HEIGHT
    low = low.flatten(0, 1).any(0)
    low[0] = True  # so that there is one
    skin = posed(points.frames, body.skin[..., low])
    bears = weight_bearing(skin, goals.ground, RATE)
    pressure = (
        torch.exp(-_PRESSURE_FALLOFF * (skin[:, :, 2] - goals.ground[..., None]).relu()) * bears
    )
    centre = (skin[:, :, :2] * pressure[:, :, None]).sum(-1) / (
        pressure.sum(-1, keepdim=True) + 1e-9
    )
    offsets = (skin[:, :, :2] - centre[..., None]) * bears[:, :, None]
    reach = (offsets.mT.contiguous() @ skin.new_tensor(unit_directions(_DIRECTIONS)).T).amax(-2)
    return SupportPolygon(centre, reach, bears.any(-1) * goals.supported)


def imbalance(
    points: ProxyPoints, body: ProxyBody, goals: Targets, support: SupportPolygon
) -> tuple[Float[Tensor, "B T 2"], Float[Tensor, "B T"]]:
    """The zero-moment point from the centre of pressure, and how far it is outside the support."""
    point = zero_moment_point(points.mass, body.shares, goals.ground, RATE)[1]
    offset = (point - support.pressure_centre) * support.present[..., None]
    safe = (support.reach - _SUPPORT_MARGIN).maximum(support.reach / 3)
    return offset, (offset @ offset.new_tensor(unit_directions(_DIRECTIONS)).T - safe).amax(
        -1
    ).relu()


def physical_costs(
    points: ProxyPoints, body: ProxyBody, goals: Targets, support: SupportPolygon
) -> dict[str, Tensor]:
    """Weighted means over the frames."""
    lowest = points.skin_heights.min(-1).values
    heights = points.soles[:, :, 2]
    held = goals.planted * torch.cat([goals.planted[:, :1], goals.planted[:, :-1]], 1)
    slide = _length(sole_velocities(points).mT, 0.02) / RATE * held
    scuff = (goals.ground[..., None] + _CLEARANCE - heights).relu() * (1 - goals.planted)
    offset, outside = imbalance(points, body, goals, support)
    return {
        "penetration": _gentle((goals.ground - lowest).relu()).mean() / CM,
        "float": 0.5 * _gentle((lowest - goals.lowest) * (lowest > goals.ground)).mean() / CM,
        "contact": 2 * (_gentle(heights - goals.levels) * goals.planted).mean() / CM,
        "slide": 8 * slide.mean() / CM,
        "scuff": 4 * _gentle(scuff).mean() / CM,
        "stability": 0.1 * _geman_mcclure(offset.square().sum(-1)).mean()
        + 0.15 * _gentle(outside.clamp_max(0.6), 0.01).mean() / CM,
        "hands": _hands(points, goals).mean() / CM,
    }


def self_penetration(overlaps: Float[Tensor, "B T 22"]) -> Tensor:
    return 0.25 * _gentle((overlaps + _SKIN_GAP).relu(), 0.005).sum(-1).mean() / CM


def deviation_cost(
    correction: Float[Tensor, "B T 34"], turned: Float[Tensor, "B T 3 22"]
) -> Tensor:
    """From the performance: a turn that comes and goes quickly shows more than a steady one."""
    changes = turned.diff(dim=1, prepend=turned[:, :1])
    turns = (turned.square() + 10 * changes.square()).sum((2, 3))
    return (0.03 * correction.square().sum(-1) + 2 * turns).mean()


def _hands(points: ProxyPoints, goals: Targets) -> Float[Tensor, "B T"]:
    down = _gentle(hand_heights(points) - goals.hand_heights) * goals.hands_down
    between = points.balls[..., PALMS[0]] - points.balls[..., PALMS[1]]
    return down.sum(-1) + _length(between - goals.between_hands, 0.005) * goals.hands_meet


def _gentle(values: Tensor, width: float = 0.002) -> Tensor:
    """The absolute value, rounded off near zero."""
    return (values.square() + width**2).sqrt() - width


def _length(vectors: Tensor, width: float) -> Tensor:
    return (vectors.square().sum(-1) + width**2).sqrt() - width


def _geman_mcclure(squares: Tensor) -> Tensor:
    return squares / (squares + _ROBUST_BEYOND**2)
