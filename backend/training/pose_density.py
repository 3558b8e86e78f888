"""How common each pose is among all the others, so that rare ones can be drawn more often."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from ..body.skeleton import JOINT, SIDES
from ..core.filters import gaussian_smooth, speeds
from ..take import Take

_ENDS = [JOINT[f"{side}_{part}"] for part in ("wrist", "ankle") for side in SIDES]
_REFERENCES = 3000
_BANDWIDTH = 0.45
_TEMPERING = 0.5  # 0 would keep the data's mix of poses, and 1 draw all poses alike
MAX_BOOST = 12.0  # over the median pose: the rarest few must not be learned by heart


def pose_features(take: Take) -> Float[np.ndarray, "T 21"]:
    """Which way is up, the hands, feet and head in the pelvis's frame, and the limbs' speeds."""
    pelvis, leg = take.rotations[:, 0], take.rest_joints[0, 2]
    points = (take.joints[:, [*_ENDS, JOINT["head"]]] - take.root[:, None]) / leg
    fastest = speeds(points[:, :4], take.times).reshape(-1, 2, 2).max(-1)
    parts = [
        1.5 * pelvis[:, 2],
        (points @ pelvis).reshape(len(points), -1),
        np.minimum(take.root[:, 2:] / leg, 1.3),
        0.25 * gaussian_smooth(fastest, 2),
    ]
    return np.concatenate(parts, 1)


def rarity(features: Float[Tensor, "N F"]) -> Float[Tensor, " N"]:
    """Sampling weights, 1 at the median, from a Gaussian kernel density estimate."""
    references = features[:: max(1, len(features) // _REFERENCES)]

    def density(chunk: Tensor) -> Tensor:
        # The clamp keeps the exponential out of the slow denormal range.
        exponents = torch.cdist(chunk, references).square_().div_(-2 * _BANDWIDTH**2)
        return exponents.clamp_min_(-30).exp_().mean(1)

    densities = torch.cat([density(chunk) for chunk in features.split(256)])
    return ((densities.median() / densities) ** _TEMPERING).clamp_max(MAX_BOOST)
