"""A take as a new action on somebody's rig."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.core.errors import HumorError
from ...backend.core.filters import frame_rate, gaussian_smooth
from ...backend.core.rotations import Z, rotvec_to_matrix
from ...backend.motion.foot_lock import clear_long_toes, lock_feet
from ...backend.motion.rescale import copied
from ...backend.rigging.binding import shape_on
from ...backend.rigging.hinges import with_hinged_limbs
from ...backend.take import Take
from ..scene.changes import all_or_nothing
from ..scene.commit import stamp_action
from ..scene.frames import on_scene_frames
from .controls import Controls
from .ik_lengths import key_ik_lengths
from .keying import key_at_rest, key_bones, key_empties, new_action
from .maps import doubt_notes_of
from .plain_rig import PlainRig
from .reading import Rig, read_rig
from .record import has_foreign_animation, store_record
from .skeleton import is_rigify
from .transforms import BoneTransform, RigPose

if TYPE_CHECKING:
    from jaxtyping import Float

ROOT_MOTIONS = ("HIPS", "ROOT", "IN_PLACE")
_TRAJECTORY_SIGMA = 0.2  # seconds; separates the root trajectory from the body's sway
_SAME_PROPORTIONS = 1e-4  # metres


def key_rig(
    take: Take,
    target: bpy.types.Object,
    scene: bpy.types.Scene,
    *,
    name: str | None = None,
    root_motion: str = "HIPS",
    floor: float | None = None,
    notes: Sequence[str] = (),
) -> bpy.types.Action:
    """Assigns a new action, or changes nothing. `floor` is the rig's own unless it is given.

    The take is scaled about the world's origin to the rig's legs. If its proportions are not yet
    the rig's, its rotations are copied and its feet are locked on the rig's legs.
    """
    rig = read_rig(target, scene)
    check_root_motion(rig, root_motion)
    rig = rig if floor is None else replace(rig, floor=floor)
    frames, take = on_scene_frames(take, scene)
    scale = rig.binding.scale_of(take.rest_joints)
    if np.abs((joints := rig.binding.joints / scale) - take.rest_joints).max() > _SAME_PROPORTIONS:
        take = lock_feet(copied(take, shape_on(take.shape, joints), joints))
    take = clear_long_toes(take, rig.binding.toe_length / scale)
    rigify, bones, rest = is_rigify(target), target.pose.bones, rig.binding.rest
    take = with_hinged_limbs(take) if rigify or rig.binding.hinges else take
    body, root = _transforms(rig, take, scale, root_motion)
    notes, name = [*notes, *doubt_notes_of(target, rest, rig.binding.bones)], name or target.name
    every_channel = has_foreign_animation(target)
    with all_or_nothing() as changes:
        channels = new_action(changes, target, name)

        def key(keyed: Collection[str], pose: RigPose, others: Iterable[Any]) -> None:
            for curve in channels.curves:
                channels.remove(curve)
            key_bones(
                channels, (bones[n] for n in keyed), pose, frames, every_channel=every_channel
            )
            key_at_rest(channels, (bone for bone in others if bone.name not in keyed), frames)

        if rigify:
            controls = Controls(target, rest, rig.binding.bones)
            keyed, following = controls.transforms(body)
            keyed |= {rest.names[rig.root or 0]: root} if root_motion == "ROOT" else {}
            key(keyed, RigPose(target, body | following | keyed), controls.others())
            if chains := controls.ik_chains(body, len(frames)):
                key_ik_lengths(target, scene, channels, frames, chains)
        else:
            plain = PlainRig(rig, body, root, root_motion)
            key_empties(changes, target, plain.empties, frames, name)
            notes += plain.notes + plain.key(key, scene, frames)
    notes = list(dict.fromkeys([*notes, *_obstacles(target)]))
    action: Any = target.animation_data.action
    store_record(action, notes, from_rest=rig.binding.ankle_ratio is None)
    stamp_action(target, scene)
    return action


def check_root_motion(rig: Rig, root_motion: str) -> None:
    if root_motion not in ROOT_MOTIONS:
        raise HumorError(f"{root_motion} is no root motion. Give {', '.join(ROOT_MOTIONS)}.")
    if root_motion == "ROOT" and rig.root is None:
        raise HumorError(
            f"{rig.armature.name}: has no root bone above its hips. Add one and find the bones "
            "again, or put the root motion on the hips."
        )


def _transforms(
    rig: Rig, take: Take, scale: float, root_motion: str
) -> tuple[dict[str, BoneTransform], BoneTransform]:
    """The transforms of the bones from the hips down, and that of a root bone that goes along."""
    binding, placement, rest = rig.binding, rig.placement, rig.binding.rest

    def transform(point: np.ndarray, position: np.ndarray, rotation: np.ndarray) -> BoneTransform:
        rotation = placement.axes.T @ rotation @ placement.axes
        return BoneTransform.mapping(
            placement.from_world(point), placement.from_world(position), rotation
        )

    motion, translation = binding.posed(take, scale, rig.floor), 0
    trajectory = scale * _smooth(take.root, take.times) * [1, 1, 0]
    if root_motion == "IN_PLACE":
        translation = binding.ground * [1, 1, 0] - trajectory
    left = take.world_rotations[:, 0, :2, 0]
    heading = _smooth(np.unwrap(np.arctan2(left[:, 1], left[:, 0]))[:, None], take.times)
    rotation = rotvec_to_matrix(heading * Z) @ binding.upright
    root = transform(binding.ground, trajectory + translation + rig.floor * Z, rotation)
    body = {
        rest.names[bone]: transform(rest.heads[bone], head + translation, motion.rotations[bone])
        for bone, head in motion.heads.items()
    }
    return body, root


def _smooth(
    values: Float[np.ndarray, "T N"], times: Float[np.ndarray, " T"]
) -> Float[np.ndarray, "T N"]:
    """Keeps the speed at the ends, so that a walk in place does not drift there."""
    sigma = _TRAJECTORY_SIGMA * frame_rate(times)
    margin = int(3 * sigma) + 1
    padded = np.pad(values, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_smooth(padded, sigma)[margin:-margin]


def _obstacles(target: bpy.types.Object) -> list[str]:
    """What keeps the new action from playing."""
    animation, data, notes = target.animation_data, target.data, []
    if animation and any(track.is_solo for track in animation.nla_tracks):
        notes.append("An NLA track plays solo. Turn its star off to see the new action.")
    if data.pose_position == "REST":  # pyright: ignore
        notes.append("The armature is in Rest Position. Choose Pose Position to see it move.")
    return notes
