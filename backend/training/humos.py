"""Training HUMOS without pairs: onto another body under physical costs, and back again."""

from pathlib import Path

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from ..body.body_points import Figure
from ..body.proportions import SEGMENTS, stretched_joints
from ..body.shape import Shape, rest_joints
from ..models.humos import WINDOW, Humos
from ..retarget.correction import Corrector, in_the_world
from ..retarget.costs import departure, physical_costs, support_of
from ..retarget.features import fault_features, pose_features
from ..retarget.proxy_body import ADULT_HIPS, Motion, StandIn, stand_in
from ..retarget.targets import Goals, goals_of
from .loop import Recipe
from .mocap import Split, load_clips
from .motion_bank import SEGMENT_SPREAD, MotionBank

BATCH, VALIDATION_BATCH = 12, 48
BODIES = 96
CYCLE_SHARE = 3  # one window in this many makes the way back too


class HumosRecipe(Recipe):
    steps = 2000
    learning_rate = 2e-3

    def __init__(self, data: Path, device: torch.device) -> None:
        self.device = device
        self.bank, self.validation = _bank(data, "train"), _bank(data, "validation")
        generator = np.random.default_rng(0)
        self.bodies = stand_in([_random_figure(generator, n) for n in range(BODIES)], device)
        self.network = self.trained = self.humos = Humos().to(device)

    def losses(self, done: float) -> dict[str, Tensor]:
        return self._losses(self.bank, BATCH)

    def validate(self) -> dict[str, float]:
        return {
            name: float(loss)
            for name, loss in self._losses(self.validation, VALIDATION_BATCH).items()
        }

    def _losses(self, bank: MotionBank, count: int) -> dict[str, Tensor]:
        source, target = self._bodies(count, BODIES // 3), self._bodies(count, BODIES)
        motion, contacts = self._windows(bank, source)
        floor = torch.zeros_like(contacts[..., 0]), torch.zeros_like(contacts[..., :4])
        seen = source.points(motion), source
        goals = goals_of(*seen, target, contacts, contacts.amax(-1) > 0.5, *floor)
        mean, log_deviation, correction, moved, turned = self._carry(motion, source, target, goals)
        points = target.points(moved)
        losses = physical_costs(points, target, goals, support_of(points, target, goals))

        some = slice(count // CYCLE_SHARE)
        goals = goals_of(*seen, source, contacts, contacts.amax(-1) > 0.5, *floor)
        there, start = (Motion(*(part[some] for part in m)) for m in (moved, motion))
        bodies = (StandIn(*(part[some] for part in body)) for body in (target, source))
        again, _, _, back, _ = self._carry(there, *bodies, Goals(*(part[some] for part in goals)))  # pyright: ignore
        divergence = mean.square() + (2 * log_deviation).exp() - 2 * log_deviation - 1
        # For small angles, the distance of two rotation matrices is the geodesic one.
        angles = ((back.axes - start.axes).square().sum((2, 3)) / 2 + 1e-5).sqrt()
        places = torch.nn.functional.smooth_l1_loss(back.root, start.root, beta=0.02)
        return losses | {
            "departure": departure(correction, turned),
            "cycle": 4 * angles.mean() + 4 * places,
            "latent": 0.1 * (again - mean[some]).abs().mean(),
            "kl": 0.002 * divergence.mean(),
        }

    def _carry(
        self, motion: Motion, source: StandIn, target: StandIn, goals: Goals
    ) -> tuple[Tensor, Tensor, Tensor, Motion, Tensor]:
        """The latent's mean and log deviation, the correction, its motion and its turns."""
        mean, log_deviation = self.humos.encode(
            pose_features(motion, source, goals), source.identity
        )
        latent = mean + log_deviation.exp() * torch.randn_like(mean)
        scaled = motion._replace(root=motion.root * (target.size / source.size)[..., None])
        correction = self.humos.decode(
            latent, fault_features(scaled, target, goals), target.identity
        )
        correction = in_the_world(correction, scaled)
        return mean, log_deviation, correction, *Corrector(scaled, target)(correction)

    def _bodies(self, count: int, among: int) -> StandIn:
        chosen = torch.randint(among, (count,)).to(self.device)
        return StandIn(*(part[chosen] for part in self.bodies))

    def _windows(self, bank: MotionBank, body: StandIn) -> tuple[Motion, Float[Tensor, "B T 8"]]:
        """Whole windows, without the ends of short clips."""
        count = len(body.size)
        motions = bank.sample(2 * count, WINDOW, slow_share=0.03)
        whole = motions.valid.sum(1).argsort(descending=True, stable=True)[:count]
        root = motions.root / motions.rest_joints[:, :, 0, 2:]
        root = root - root[:, :1] * torch.tensor([1, 1, 0])
        turns, root, contacts = (
            part[whole].to(self.device) for part in (motions.posed()[1], root, motions.contacts)
        )
        return Motion(
            turns.movedim(2, -1).contiguous(), root * ADULT_HIPS * body.size[..., None]
        ), contacts


def _bank(data: Path, split: Split) -> MotionBank:
    return MotionBank([clip for clip in load_clips(data, split) if clip.on_level_floor])


def _random_figure(generator: np.random.Generator, number: int) -> Figure:
    """The first third are ordinary adults, as performers are; the rest fill the sliders' range."""
    if number < BODIES // 3:
        shape = Shape(generator.uniform(1.5, 1.95))
    else:
        age, gender, weight, muscle, proportions = generator.beta(0.7, 0.7, 5)
        age = 0.2 + 0.8 * age
        height = np.interp(age, [0.2, 0.55], [1.1, 1.78]) * generator.uniform(0.8, 1.2)
        shape = Shape(height, gender, age, weight, muscle, proportions)
    log_scales = generator.normal(0, 1.5 * SEGMENT_SPREAD, len(SEGMENTS))
    return Figure(shape, stretched_joints(rest_joints(shape), log_scales))
