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
_GEMAN_MCCLURE_SCALE = 0.15  # metres; the Geman-McClure penalty gives up on larger errors
_DIRECTIONS = unit_directions(12)
_SKIN_GAP = 0.004


class SupportPolygon(NamedTuple):
    pressure_centre: Float[Tensor, "B T 2"]
    reach: Float[Tensor, "B T 12"]  # how far the support extends in each direction from that centre
    present: Float[Tensor, "B T"]


@torch.no_grad()
def support_polygon(points: ProxyPoints, body: ProxyBody, targets: Targets) -> SupportPolygon:
    ground = targets.ground[..., None]
    low = (points.skin_heights - ground < BEARING_HEIGHT).flatten(0, 1).any(0)
    low[0] = True  # so that there is one
    skin = posed(points.frames, body.skin[..., low])
    bears = weight_bearing(skin, targets.ground, RATE)
    pressure = bears * (-_PRESSURE_FALLOFF * (skin[:, :, 2] - ground).relu()).exp()
    total = pressure.sum(-1, keepdim=True) + 1e-9
    centre = (skin[:, :, :2] * pressure[:, :, None]).sum(-1) / total
    offsets = (skin[:, :, :2] - centre[..., None]) * bears[:, :, None]
    reach = (offsets.mT.contiguous() @ skin.new_tensor(_DIRECTIONS).T).amax(-2)
    return SupportPolygon(centre, reach, bears.any(-1) * targets.supported)


def imbalance(
    points: ProxyPoints, body: ProxyBody, targets: Targets, support: SupportPolygon
) -> tuple[Float[Tensor, "B T 2"], Float[Tensor, "B T"]]:
    """The zero-moment point from the centre of pressure, and how far it is outside the support."""
    point = zero_moment_point(points.mass, body.mass_fractions, targets.ground, RATE)[1]
    offset = (point - support.pressure_centre) * support.present[..., None]
    safe = (support.reach - _SUPPORT_MARGIN).maximum(support.reach / 3)
    return offset, (offset @ offset.new_tensor(_DIRECTIONS).T - safe).amax(-1).relu()


def physical_costs(
    points: ProxyPoints, body: ProxyBody, targets: Targets, support: SupportPolygon
) -> dict[str, Tensor]:
    """Weighted means over the frames."""
    lowest = points.skin_heights.min(-1).values
    heights = points.soles[:, :, 2]
    held = targets.planted * torch.cat([targets.planted[:, :1], targets.planted[:, :-1]], 1)
    slide = _smooth_norm(sole_velocities(points).mT, 0.02) / RATE * held
    scuff = (targets.ground[..., None] + _CLEARANCE - heights).relu() * (1 - targets.planted)
    offset, outside = imbalance(points, body, targets, support)
    return {
        "penetration": _smooth_abs((targets.ground - lowest).relu()).mean() / CM,
        "float": 0.5
        * _smooth_abs((lowest - targets.lowest) * (lowest > targets.ground)).mean()
        / CM,
        "contact": 2 * (_smooth_abs(heights - targets.levels) * targets.planted).mean() / CM,
        "slide": 8 * slide.mean() / CM,
        "scuff": 4 * _smooth_abs(scuff).mean() / CM,
        "stability": 0.1 * _geman_mcclure(offset.square().sum(-1)).mean()
        + 0.15 * _smooth_abs(outside.clamp_max(0.6), 0.01).mean() / CM,
        "hands": _hands(points, targets).mean() / CM,
    }


def self_penetration(overlaps: Float[Tensor, "B T 22"]) -> Tensor:
    return 0.25 * _smooth_abs((overlaps + _SKIN_GAP).relu(), 0.005).sum(-1).mean() / CM


def deviation_cost(
    correction: Float[Tensor, "B T 34"], rotvecs: Float[Tensor, "B T 3 22"]
) -> Tensor:
    """From the performance: a rotation that comes and goes quickly shows more than a steady one."""
    changes = rotvecs.diff(dim=1, prepend=rotvecs[:, :1])
    angles = (rotvecs.square() + 10 * changes.square()).sum((2, 3))
    return (0.03 * correction.square().sum(-1) + 2 * angles).mean()


def _hands(points: ProxyPoints, targets: Targets) -> Float[Tensor, "B T"]:
    down = _smooth_abs(hand_heights(points) - targets.hand_heights) * targets.hands_down
    between = points.spheres[..., PALMS[0]] - points.spheres[..., PALMS[1]]
    return down.sum(-1) + _smooth_norm(between - targets.between_hands, 0.005) * targets.hands_meet


def _smooth_abs(values: Tensor, width: float = 0.002) -> Tensor:
    """The absolute value, rounded off near zero."""
    return (values.square() + width**2).sqrt() - width


def _smooth_norm(vectors: Tensor, width: float) -> Tensor:
    return (vectors.square().sum(-1) + width**2).sqrt() - width


def _geman_mcclure(squares: Tensor) -> Tensor:
    return squares / (squares + _GEMAN_MCCLURE_SCALE**2)
