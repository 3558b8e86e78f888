"""Training HUMOS without pairs: onto another body under physical costs, and back again."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..body.body_points import RestBody
from ..body.proportions import SEGMENTS, stretched_joints
from ..body.shape import Shape, rest_joints
from ..models.humos import WINDOW, Humos
from ..models.store import starting_network
from ..motion.support import ADULT_HIPS
from ..retarget.correction import Corrector, heading_to_world
from ..retarget.costs import deviation_cost, physical_costs, support_polygon
from ..retarget.features import error_features, pose_features
from ..retarget.proxy_body import BoneMotion, ProxyBody, proxy_body
from ..retarget.targets import Targets, targets_of
from .banks import load_bank
from .loop import Recipe
from .motion_bank import SEGMENT_SIGMA, MotionBank

BATCH, VALIDATION_BATCH = 12, 48
BODIES = 96
CYCLE_EVERY = 3  # one window in this many is also transferred back


class HumosRecipe(Recipe):
    steps = 2000

    def __init__(self, data: Path, device: torch.device, fine_tune: bool = False) -> None:
        self.device = device
        self.bank, self.validation = (
            load_bank(data, split, level_only=True) for split in ("train", "validation")
        )
        rng = np.random.default_rng(0)
        self.bodies = proxy_body([_random_body(rng, n) for n in range(BODIES)], device)
        self.network = self.trained = self.humos = starting_network(Humos, fine_tune).to(device)

    def losses(self, done: float) -> dict[str, Tensor]:
        return self._losses(self.bank, BATCH)

    def validate(self) -> dict[str, float]:
        losses = self._losses(self.validation, VALIDATION_BATCH)
        return {name: float(loss) for name, loss in losses.items()}

    def _losses(self, bank: MotionBank, count: int) -> dict[str, Tensor]:
        source, target = self._bodies(count, BODIES // 3), self._bodies(count, BODIES)
        motion, contacts = self._windows(bank, source)
        floor = torch.zeros_like(contacts[..., 0]), torch.zeros_like(contacts[..., :4])
        source_points, grounded = source.points(motion), contacts.amax(-1) > 0.5
        targets = targets_of(source_points, source, target, contacts, grounded, *floor)
        mean, log_sigma, moved, deviation = self._transfer(motion, source, target, targets)
        points = target.points(moved)
        losses = physical_costs(points, target, targets, support_polygon(points, target, targets))

        cycled = slice(count // CYCLE_EVERY)
        targets = targets_of(source_points, source, source, contacts, grounded, *floor)
        transferred, start = (BoneMotion(*(part[cycled] for part in m)) for m in (moved, motion))
        bodies = (ProxyBody(*(part[cycled] for part in body)) for body in (target, source))
        targets = Targets(*(part[cycled] for part in targets))
        cycle_mean, _, returned, _ = self._transfer(transferred, *bodies, targets)  # pyright: ignore
        divergence = mean.square() + (2 * log_sigma).exp() - 2 * log_sigma - 1
        # For small angles, the distance of two rotation matrices is the geodesic one.
        angles = ((returned.axes - start.axes).square().sum((2, 3)) / 2 + 1e-5).sqrt()
        root_error = torch.nn.functional.smooth_l1_loss(returned.root, start.root, beta=0.02)
        return losses | {
            "deviation": deviation,
            "cycle": 4 * angles.mean() + 4 * root_error,
            "latent": 0.1 * (cycle_mean - mean[cycled]).abs().mean(),
            "kl": 0.002 * divergence.mean(),
        }

    def _transfer(
        self, motion: BoneMotion, source: ProxyBody, target: ProxyBody, targets: Targets
    ) -> tuple[Tensor, Tensor, BoneMotion, Tensor]:
        """The latent's mean and log sigma, the motion on the target, and its deviation cost."""
        poses = pose_features(motion, source, targets)
        mean, log_sigma = self.humos.encode(poses, source.identity)
        latent = mean + log_sigma.exp() * torch.randn_like(mean)
        scaled = motion._replace(root=motion.root * (target.size / source.size)[..., None])
        local = self.humos.decode(latent, error_features(scaled, target, targets), target.identity)
        correction = heading_to_world(local, scaled)
        moved, rotvecs = Corrector(scaled, target)(correction)
        return mean, log_sigma, moved, deviation_cost(correction, rotvecs)

    def _bodies(self, count: int, among: int) -> ProxyBody:
        chosen = torch.randint(among, (count,)).to(self.device)
        return ProxyBody(*(part[chosen] for part in self.bodies))

    def _windows(self, bank: MotionBank, body: ProxyBody) -> tuple[BoneMotion, Tensor]:
        """Whole windows, without the ends of short clips, and their contacts."""
        count = len(body.size)
        motions = bank.sample(2 * count, WINDOW, slow_fraction=0.03, smooth_only=True)
        whole = motions.valid.sum(1).argsort(descending=True, stable=True)[:count]
        root = motions.root / motions.rest_joints[:, :, 0, 2:]
        root = root - root[:, :1] * torch.tensor([1, 1, 0])
        rotations, root, contacts = (
            part[whole].to(self.device) for part in (motions.posed()[1], root, motions.contacts)
        )
        root = root * ADULT_HIPS * body.size[..., None]
        return BoneMotion(rotations.movedim(2, -1).contiguous(), root), contacts


def _random_body(rng: np.random.Generator, number: int) -> RestBody:
    """The first third are ordinary adults, as performers are; the rest fill the sliders' range."""
    if number < BODIES // 3:
        shape = Shape(rng.uniform(1.5, 1.95))
    else:
        age, gender, weight, muscle, proportions = rng.beta(0.7, 0.7, 5)
        age = 0.2 + 0.8 * age
        height = np.interp(age, [0.2, 0.55], [1.1, 1.78]) * rng.uniform(0.8, 1.2)
        shape = Shape(height, gender, age, weight, muscle, proportions)
    log_scales = rng.normal(0, 1.5 * SEGMENT_SIGMA, len(SEGMENTS))
    return RestBody(shape, stretched_joints(rest_joints(shape), log_scales))
