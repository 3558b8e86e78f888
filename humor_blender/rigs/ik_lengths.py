"""Keeps Rigify's IK limbs at their length.

Its solver shortens a limb by up to 4% as it bends, which moves the knee and shears the bones under
it in an FBX. As in Rigify's own snapping, the limb's first control is scaled to make up for that.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import bpy
import numpy as np

from ..scene.actions import Channels
from .sampling import alone

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_PROBES, _ROUNDS = 7, 2


class Chain(NamedTuple):
    control: str
    lower: str
    spans: Float[np.ndarray, " T"]  # from the limb's top to its end


def key_ik_lengths(
    armature: bpy.types.Object,
    scene: bpy.types.Scene,
    channels: Channels,
    frames: Int[np.ndarray, " T"],
    chains: Sequence[Chain],
) -> None:
    """The loss depends on the span alone, so a few frames of the keyed action tell it for all."""
    scales = np.ones((len(chains), len(frames)))

    def key() -> None:
        for chain, scale in zip(chains, scales, strict=True):
            path = armature.pose.bones[chain.control].path_from_id("scale")
            channels.key(path, frames, np.outer(scale, np.ones(3)), chain.control)

    key()
    with alone(armature, scene) as stage:
        for _ in range(_ROUNDS):
            for chain, scale in zip(chains, scales, strict=True):
                probes = _probes(chain.spans)
                ratios = [_length_ratio(armature, stage, chain, int(f)) for f in frames[probes]]
                scale /= np.interp(chain.spans, chain.spans[probes], ratios)
            key()


def _probes(spans: Float[np.ndarray, " T"]) -> Int[np.ndarray, " N"]:
    """By rising span, and closer together where the limb is nearly straight."""
    wanted = spans.max() - np.ptp(spans) * np.linspace(0, 1, _PROBES) ** 2
    nearest = np.unique(np.abs(spans - wanted[:, None]).argmin(1))
    return nearest[np.argsort(spans[nearest])]


def _length_ratio(
    armature: bpy.types.Object, stage: bpy.types.Scene, chain: Chain, frame: int
) -> float:
    stage.frame_set(frame)
    played: Any = armature.evaluated_get(stage.view_layers[0].depsgraph)
    bones = [played.pose.bones[name] for name in (chain.control, chain.lower)]
    return sum(bone.vector.length for bone in bones) / sum(bone.bone.length for bone in bones)
