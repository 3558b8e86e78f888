"""The `meva` method: MEVA's reading of a clip of any length, put in the world."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from ..body.kinematics import rotate, world_to_local
from ..core.filters import blur
from ..core.progress import Progress
from ..core.resampling import RATE
from ..models.layers import nearest_rotation
from ..models.meva import Clues, Meva, Reading
from ..models.motion_state import Pose
from ..models.motion_vae import STRIDE, WINDOW, Motion
from ..models.store import load_network
from ..models.windows import WindowMeans, overlapping
from .estimate import Estimate, as_array
from .initial_estimate import Guess, filmed
from .measurements import Evidence
from .root_trajectory import place

# Within about this many frames the root moves as MEVA has it; beyond, as the picture places it.
OWN_PATH_FRAMES = 3.0


def smooth_estimate(evidence: Evidence, guess: Guess, progress: Progress) -> Estimate:
    guess, path = read_smoothly(evidence, guess, lambda done: progress("Smoothing", done))
    estimate = place(evidence, guess, lambda done: progress("Finding the floor", done))
    if evidence.markers:
        return estimate  # they show the path themselves
    path = path @ estimate.setting.world_from_sensor.T
    drifts = (estimate.pose.root - path).split(evidence.visit.cpu().bincount().tolist())
    drift = torch.cat([part.new_tensor(blur(as_array(part), OWN_PATH_FRAMES)) for part in drifts])
    return estimate._replace(pose=estimate.pose._replace(root=path + drift))


def read_smoothly(
    evidence: Evidence, guess: Guess, progress: Callable[[float], None]
) -> tuple[Guess, Float[Tensor, "T 3"]]:
    """MotioNet's guess as MEVA mends it, and the root's path from any origin, which drifts."""
    meva, frames = load_network(Meva, guess.up.device), len(evidence.visit)
    rotations, blend = guess.pose.rotations(), WindowMeans(frames)
    for index, inside in overlapping(evidence.visit, WINDOW, STRIDE):
        progress(int(index[0, 0]) / frames)
        sighting, sensor_from_camera = filmed(evidence, index, inside)
        turn = sensor_from_camera.reshape(-1, 3, 3).expand(len(index), 3, 3)
        reading = Reading(
            motion=Motion(rotations[index], guess.velocity[index]).turned(turn.mT),
            rest_joints=guess.rest_joints.expand(len(index), 1, -1, -1),
            up=(guess.up @ turn)[:, None].expand(-1, WINDOW, -1),
            contact_logits=guess.contact_logits[index],
            log_errors=guess.spreads[index][..., 1:].log(),
        )
        _, fine, contact_logits = meva(Clues.of(sighting, reading))
        steps = fine.path.diff(dim=1)
        steps = rotate(turn[:, None], torch.cat([steps[:, :1], steps], 1))
        velocity = RATE * torch.gradient(fine.path, dim=1)[0] @ turn.mT
        turns = turn[:, None, None] @ fine.turns
        blend.add(index, inside, [turns, steps, velocity, contact_logits])
    turns, steps, velocity, contact_logits = blend.means()
    pose = Pose.from_rotations(guess.pose.root, world_to_local(nearest_rotation(turns)))
    mended = guess._replace(pose=pose, velocity=velocity, contact_logits=contact_logits)
    return mended, steps.cumsum(0)
