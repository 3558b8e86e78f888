"""Giving a take the body of the user's SMPL model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ...body.kinematics import world_to_local
from ...body.shape import Shape, rest_joints, standing_height
from ...body.skeleton import BODY_JOINTS, JOINT, PARENTS, SIDES
from ...body.smpl_body import BodyMesh, SmplBody
from ...core.errors import HumorError
from ...core.options import HEIGHT_RANGE
from ...core.rotations import swing
from ...motion.foot_lock import lock_feet
from ...motion.rescale import copied
from ...take import Take, smpl_of
from .amass import translation, with_trajectory
from .conventions import GENDERS, KINDS, OURS_FROM_SMPL
from .model import SmplModelData, read_model

FITTED_BETAS = 10
# Metres by which a length may miss before a beta of 1 is worth it. Two skeletons never quite agree.
_HEIGHT_SIGMA, _BONE_SIGMA = 0.003, 0.03
_LIMB_ENDS = [JOINT[f"{s}_{part}"] for s in SIDES for part in ("knee", "ankle", "elbow", "wrist")]
_LIMB_STARTS = [PARENTS[joint] for joint in _LIMB_ENDS]


def with_smpl_body(take: Take, model_file: Path) -> Take:
    """A take from an AMASS file gets that file's exact body; any other, one of its own size."""
    model = read_model(model_file)
    known, title = smpl_of(take), KINDS[model.kind].title
    notes = [note for note in take.notes if "for the SMPL body" not in note]
    if known and known.kind == model.kind:
        if model.gender not in (None, known.gender):
            notes.append(f"The motion is of a {known.gender} body, the model of a {model.gender}.")
        body = _body(model, known.betas[: model.directions.shape[-1]], known.gender)
        take = with_trajectory(take, body, translation(take, known))
        return replace(take, notes=(*notes, f"The body is the {title} model's."))
    body = _body(model, _fitted_betas(model, take), model.gender or "neutral")
    aimed = replace(take, rotations=_with_limbs_aimed(take, body.rest_joints))
    take = lock_feet(copied(aimed, body.shape, body.rest_joints))
    notes.append(f"The body is the {title} model's, fitted to the take's height and limbs.")
    return replace(take, smpl=body, notes=tuple(notes))


def _body(model: SmplModelData, betas: Float[np.ndarray, " B"], gender: str) -> SmplBody:
    kind = KINDS[model.kind]
    (vertices,), (own,) = model.shaped(betas[None])
    ground = np.array([own[0, 0], vertices[:, 1].min(), own[0, 2]])
    vertices, joints = ((p - ground) @ OURS_FROM_SMPL.T for p in (vertices, own[kind.shared]))
    height = round(float(vertices[:, 2].max()), 4)
    bones = np.linalg.norm(joints[1:] - joints[list(PARENTS[1 : len(joints)])], axis=-1)
    if not HEIGHT_RANGE[0] <= height <= HEIGHT_RANGE[1] or bones.min() < 1e-4:
        raise HumorError(
            f"The {kind.title} model gives no human body for these betas. Check both files."
        )
    shape = Shape(height=height, gender=GENDERS[gender])
    if len(joints) == BODY_JOINTS:  # our fingers, which move no vertex
        hands = rest_joints(shape)
        wrists = np.repeat([JOINT[f"{side}_wrist"] for side in SIDES], 15)
        joints = np.concatenate([joints, hands[BODY_JOINTS:] - hands[wrists] + joints[wrists]])
    mesh = BodyMesh(vertices, model.faces, model.weights @ np.eye(len(JOINT))[list(kind.carriers)])
    return SmplBody(model.kind, gender, betas, np.zeros(3), own[0], joints, shape, mesh)


def _fitted_betas(model: SmplModelData, take: Take) -> Float[np.ndarray, " B"]:
    """Height and limb lengths are all but linear in the betas."""
    count = min(FITTED_BETAS, model.directions.shape[-1])
    target = np.append(_limbs(take.rest_joints), standing_height(take.shape, take.rest_joints))
    sigmas = np.append(np.full(len(_LIMB_ENDS), _BONE_SIGMA), _HEIGHT_SIGMA)
    vertices, joints = model.shaped(np.eye(count + 1)[:, 1:])
    lengths = np.column_stack([_limbs(joints), np.ptp(vertices[..., 1], axis=1)]) / sigmas
    jacobian = lengths[1:] - lengths[0]
    normal = jacobian @ jacobian.T + np.eye(count)
    return np.linalg.solve(normal, jacobian @ (target / sigmas - lengths[0]))


def _limbs(joints: Float[np.ndarray, "*batch J 3"]) -> Float[np.ndarray, "*batch 8"]:
    return np.linalg.norm(joints[..., _LIMB_ENDS, :] - joints[..., _LIMB_STARTS, :], axis=-1)


def _with_limbs_aimed(
    take: Take, joints: Float[np.ndarray, "52 3"]
) -> Float[np.ndarray, "T 52 3 3"]:
    """SMPL's resting limbs are not straight, so the same rotations would aim them elsewhere."""
    old, new = (rest[_LIMB_ENDS] - rest[_LIMB_STARTS] for rest in (take.rest_joints, joints))
    world = take.world_rotations.copy()
    world[:, _LIMB_STARTS] = world[:, _LIMB_STARTS] @ swing(new, old)
    return world_to_local(world)
