"""The network and the polish, each from a take to a take, at 30 frames a second."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from ..body.body_points import rest_body
from ..body.kinematics import world_to_local
from ..body.skeleton import BODY_JOINTS
from ..models.blocks import nearest_rotation
from ..models.humos import WINDOW, Humos
from ..models.store import load_network
from ..models.windows import blend_windows
from ..motion.balance import grounded_frames
from ..motion.support import take_support
from ..take import Take
from .correction import Corrector, heading_to_world
from .features import error_features, pose_features
from .polish import polish
from .proxy_body import BoneMotion, proxy_body
from .targets import Targets, targets_of

# Frames that are worked on at once, which bounds the memory, and how many two such parts share.
_PART, _PART_OVERLAP = 1200, 60
_WINDOW_OVERLAP = 24

Rows = TypeVar("Rows", BoneMotion, Targets)


class Refit:
    """One performance, on its way to the body of `target`."""

    def __init__(self, source: Take, target: Take, device: torch.device) -> None:
        self.device = device
        self.source_body, self.body = (
            proxy_body([rest_body(take.shape, take.rest_joints)], device)
            for take in (source, target)
        )
        self.source = self._motion(source)
        levels, ground = take_support(source)
        contacts, grounded, ground, levels = map(
            self._tensor, (source.contacts, grounded_frames(source), ground, levels)
        )
        points = self.source_body.points(self.source)
        bodies = self.source_body, self.body
        self.targets = targets_of(points, *bodies, contacts, grounded > 0, ground, levels)

    def with_contacts(self, take: Take) -> Take:
        """The take with the feet planted that the refit holds still."""
        planted = self.targets.planted[0].cpu().numpy()
        feet = np.where(
            take.contacts[:, :4] > 0.5,
            take.contacts[:, :4],
            np.maximum(take.contacts[:, :4], planted),
        )
        return replace(take, contacts=np.column_stack([feet, take.contacts[:, 4:]]))

    def by_network(self, take: Take) -> Take:
        humos, motion = load_network(Humos, self.device), self._motion(take)
        poses = pose_features(self.source, self.source_body, self.targets)
        errors = error_features(motion, self.body, self.targets)

        def window(span: slice) -> Tensor:
            latent, _ = humos.encode(poses[:, span], self.source_body.identity)
            return humos.decode(latent, errors[:, span], self.body.identity)

        correction = self._blended(window, WINDOW, _WINDOW_OVERLAP)
        return self._corrected(take, motion, heading_to_world(correction, motion))

    def by_polish(self, take: Take, on_progress: Callable[[float], None]) -> Take:
        motion, frames = self._motion(take), len(take.times)

        def part(span: slice) -> Tensor:
            def on_step(done: float) -> None:
                on_progress((span.start + done * (span.stop - span.start)) / frames)

            return polish(_cut(motion, span), self.body, _cut(self.targets, span), on_step)

        return self._corrected(take, motion, self._blended(part, _PART, _PART_OVERLAP))

    def _blended(
        self, correct: Callable[[slice], Tensor], size: int, overlap: int
    ) -> Float[Tensor, "1 T 34"]:
        """Corrections of overlapping windows, cross-faded."""
        frames = self.source.root.shape[1]
        count = max(1, -(-(frames - overlap) // (size - overlap)))
        size = min(size, -(-(frames + (count - 1) * overlap) // count))
        starts = np.linspace(0, frames - size, count).round().astype(int).tolist()
        return blend_windows(lambda span: correct(span)[0], starts, size)[None]

    def _corrected(self, take: Take, motion: BoneMotion, correction: Tensor) -> Take:
        corrected, _ = Corrector(motion, self.body)(correction)
        world = nearest_rotation(corrected.axes[0].movedim(-1, 1).cpu().double()).numpy()
        rotations = np.concatenate([world_to_local(world), take.rotations[:, BODY_JOINTS:]], 1)
        shift = (corrected.root - motion.root)[0].cpu().numpy()
        return replace(take, rotations=rotations, root=take.root + shift)

    def _motion(self, take: Take) -> BoneMotion:
        # From the take's own middle: far from the origin, single precision would jitter.
        root = take.root - take.root.mean(0) * [1, 1, 0]
        return BoneMotion(
            self._tensor(np.moveaxis(take.world_rotations[:, :BODY_JOINTS], 1, -1)).contiguous(),
            self._tensor(root),
        )

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.tensor(values[None], dtype=torch.float32, device=self.device)


def _cut(rows: Rows, span: slice) -> Rows:
    return type(rows)(*(row[:, span] for row in rows))
