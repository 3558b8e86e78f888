"""The one way from a take's original to what it plays:

    source -> floor -> detail -> shape -> contact edits and pins

The source is the original, with whatever was filled in, added, or keyed by hand and kept. Every
layer works on the one before it, and never on its own earlier result, so nothing wears.

The results that need torch are kept as stages, each with a stamp of all that it was made from.
Where a stage is missing or its stamp is old, `played` is a preview, and `completed` makes it good.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..body.shape import Shape
from ..cleanup.detail import with_detail
from ..cleanup.edits import Edits, edited_contacts
from ..core.errors import HumorError
from ..motion.delta import SAME_TIME, Correction, corrected, difference
from ..motion.foot_lock import lock_feet
from ..motion.rescale import copied, rescaled
from ..take import Take, concatenated
from .levelling import moved
from .packing import digest, pack, pack_take, unpack, unpack_take
from .pins import placed_pin, with_poses
from .sampling import on_frames
from .settings import Floor, Settings

if TYPE_CHECKING:
    from jaxtyping import Float, Int

# The edits' correction on the performer's own body has a place of its own, so that Reset finds it.
STAGES = SOURCE, COARSE, FITTED, SOLVED, SOLVED_RESHAPED = (
    "source",
    "coarse",
    "fitted",
    "solved",
    "solved_reshaped",
)


_GROUNDING_FRAMES = 24


class Stage(NamedTuple):
    stamp: str
    data: bytes


class Solvers(NamedTuple):
    """The work that needs torch."""

    coarse: Callable[[Take], Take]
    retarget: Callable[[Take, Shape], Take]
    resolve: Callable[[Take, Edits], Take]


@dataclass(frozen=True, eq=False)
class Layers:
    """All its takes have one sample for each frame, and are shared: do not change their arrays."""

    original: bytes
    own_shape: Shape
    rate: float  # frames a second
    origin: int  # the frame of time 0
    settings: Settings
    stages: Mapping[str, Stage] = field(default_factory=dict)

    @staticmethod
    def over(original: bytes, rate: float, origin: int) -> Layers:
        shape = _take(original).shape
        return Layers(original, shape, rate, origin, Settings(shape))

    def to_json(self) -> str:
        """All but the bytes of the original and of the stages."""
        stamps = {name: stage.stamp for name, stage in self.stages.items()}
        timing = {"rate": self.rate, "origin": self.origin}
        shapes = {"own_shape": asdict(self.own_shape), "settings": self.settings.to_fields()}
        return json.dumps(timing | shapes | {"stamps": stamps})

    @staticmethod
    def from_json(text: str, original: bytes, data_of: Callable[[str], bytes]) -> Layers:
        try:
            stored = json.loads(text)
            stages = {name: Stage(stamp, data_of(name)) for name, stamp in stored["stamps"].items()}
            shape, settings = Shape(**stored["own_shape"]), Settings.from_fields(stored["settings"])
            return Layers(original, shape, stored["rate"], stored["origin"], settings, stages)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise HumorError("has damaged settings. Import the take again.") from error

    def changed(self, **settings: Any) -> Layers:
        return replace(self, settings=replace(self.settings, **settings))

    def with_edits(self, edits: Edits) -> Layers:
        if edits:
            return self.changed(edits_json=edits.to_json())
        kept = {k: stage for k, stage in self.stages.items() if k not in (SOLVED, SOLVED_RESHAPED)}
        return replace(self.changed(edits_json=""), stages=kept)

    def times_of(self, frames: Int[np.ndarray, " T"]) -> Float[np.ndarray, " T"]:
        return (frames - self.origin) / self.rate

    def frame_at(self, time: float) -> int:
        return self.origin + round(time * self.rate)

    @property
    def frames(self) -> Int[np.ndarray, " T"]:
        return self.origin + np.round(self._source.times * self.rate).astype(int)

    @property
    def is_reshaped(self) -> bool:
        return self.settings.shape != self.own_shape

    @property
    def lacks_coarse(self) -> bool:
        return self.settings.detail < 1 and not (self._is_fresh(COARSE) or self._is_fresh(FITTED))

    @property
    def is_fitted(self) -> bool:
        return self._is_fresh(FITTED) or not (self.is_reshaped or self.lacks_coarse)

    @property
    def is_solved(self) -> bool:
        return not self.settings.edits or self._is_fresh(self._solved_name)

    @property
    def is_complete(self) -> bool:
        return self.is_fitted and self.is_solved

    @property
    def body(self) -> Take:
        """The original's first frame, with the present shape and skeleton."""
        return _body(self.original, self.settings.shape if self.is_reshaped else None)

    @property
    def own_body(self) -> Take:
        return _body(self.original, None)

    @cached_property
    def fitted(self) -> Take:
        """The motion under the edits."""
        body = self.body
        if self._is_fresh(FITTED):
            take = _take(self.stages[FITTED].data)
            return replace(take, rest_joints=body.rest_joints, shape=body.shape)
        take = self._detailed
        return _resized(take, body) if self.is_reshaped else take

    @cached_property
    def played(self) -> Take:
        if not self.settings.edits:
            return self.fitted
        take, edits = self.fitted, self._placed_edits
        if solved := self._last_solved:
            take = corrected(take, _correction(solved))
        if self.is_solved:
            return take
        stamps = self.settings.edit_stamps[len(self.settings.edits.contacts) :]
        pins = zip(self.settings.edits.pins, stamps, strict=True)
        waiting = {pin.time for pin, stamp in pins if not (solved and stamp in solved.stamp)}
        take = with_poses(take, [pin for pin in edits.pins if pin.time in waiting])
        return replace(take, contacts=edited_contacts(self.fitted, edits))

    @property
    def notes(self) -> list[str]:
        """What the solvers had to say about the present result."""
        notes = [note for note in self.fitted.notes if note not in self._source.notes]
        if self.settings.edits and self.is_solved:
            notes += map(str, unpack(self.stages[self._solved_name].data).get("notes", ()))
        return notes

    def resizes(self, old: Layers) -> bool:
        """Whether this preview of a shape plays the very turns and contacts that `old` does."""
        return (
            self.is_reshaped
            and not (self._is_fresh(FITTED) or old._is_fresh(FITTED))
            and replace(self.settings, shape=old.settings.shape) == old.settings
            and self.stages is old.stages
            and (self.is_solved, self._last_solved) == (old.is_solved, old._last_solved)
        )

    def completed(self, solvers: Solvers) -> Layers:
        layers = self
        if layers.lacks_coarse:
            coarse = layers._levelled.visit_by_visit(solvers.coarse)
            layers = layers._with(COARSE, _packed(coarse))
        if not layers.is_fitted:
            fitted = solvers.retarget(layers._detailed, layers.settings.shape)
            layers = layers._with(FITTED, _packed(fitted))
        if not layers.is_solved:
            start, name = layers.fitted, layers._solved_name
            # If edits have only been added, the earlier ones need not be solved again.
            if (old := layers.stages.get(name)) and _words(old.stamp) < _words(layers._stamp(name)):
                start = corrected(start, _correction(old))
            edits = layers._placed_edits
            solved = solvers.resolve(start, edits) if edits else start
            notes = np.array([note for note in solved.notes if note not in start.notes], str)
            correction = difference(layers.fitted, solved)
            layers = layers._with(name, pack(vars(correction) | {"notes": notes}))
        return layers

    def helped_by(self, other: Layers) -> Layers:
        """With those of the other's stages that are right for these settings."""
        right = {k: stage for k, stage in other.stages.items() if stage.stamp == self._stamp(k)}
        return replace(self, stages={**self.stages, **right})

    def revised(self, change: Callable[[Take], Take], *, unsolves: bool = False) -> Layers:
        """Another source. The stages get the same change, so that no other frame moves.

        `change` is given each version on the levelled floor. With `unsolves`, the edits wait again.
        """
        floor = self.settings.floor.matrix
        source = _packed(moved(change(moved(self._source, floor)), np.linalg.inv(floor)))
        new = replace(self, stages={SOURCE: Stage(digest(source), source)})
        if self._is_fresh(COARSE):
            new = new._with(COARSE, _packed(change(_take(self.stages[COARSE].data))))
        if self.is_fitted and self.fitted is not self._source:
            new = new._with(FITTED, _packed(change(self.fitted)))
        if self.settings.edits and (solved := self._last_solved):
            data = pack(vars(difference(new.fitted, change(self.played))))
            stamp = new._stamp(SOLVED) if self.is_solved and not unsolves else solved.stamp
            new = replace(new, stages={**new.stages, new._solved_name: Stage(stamp, data)})
        return new

    @property
    def _source_data(self) -> bytes:
        return self.stages[SOURCE].data if SOURCE in self.stages else self.original

    @property
    def _source(self) -> Take:
        return _sampled(self._source_data, self.rate)

    @property
    def _levelled(self) -> Take:
        return _levelled(self._source_data, self.rate, self.settings.floor)

    @property
    def _detailed(self) -> Take:
        floor, detail = self.settings.floor, self.settings.detail
        if detail == 1 or not self._is_fresh(COARSE):
            return self._levelled
        return _detailed(self._source_data, self.rate, floor, self.stages[COARSE].data, detail)

    @property
    def _placed_edits(self) -> Edits:
        """On the present body and floor, without those whose frames are gone."""
        under, edits = self.fitted, self.settings.edits
        pins = [pin for pin in edits.pins if np.abs(under.times - pin.time).min() < SAME_TIME]
        return Edits(
            tuple(edit for edit in edits.contacts if edit.frames(under.times).any()),
            tuple(placed_pin(pin, under, self.settings.floor.matrix) for pin in pins),
        )

    @property
    def _solved_name(self) -> str:
        return SOLVED_RESHAPED if self.is_reshaped else SOLVED

    @property
    def _last_solved(self) -> Stage | None:
        """The right correction, or else the one that holds the most of the present edits."""
        if self._is_fresh(self._solved_name):
            return self.stages[self._solved_name]
        found = [self.stages[name] for name in (SOLVED_RESHAPED, SOLVED) if name in self.stages]
        wanted = _words(self._stamp(SOLVED))
        return max(found, key=lambda stage: len(_words(stage.stamp) & wanted), default=None)

    def _stamp(self, name: str) -> str:
        source, settings = self.stages.get(SOURCE), self.settings
        if name == SOURCE:
            return source.stamp if source else ""
        inputs = [self._stamp(SOURCE), astuple(settings.floor)]
        if name != COARSE:
            inputs += [float(value) for value in (settings.detail, *astuple(settings.shape))]
        edits = settings.edit_stamps if name in (SOLVED, SOLVED_RESHAPED) else ()
        return " ".join([digest(json.dumps(inputs).encode()), *edits])

    def _is_fresh(self, name: str) -> bool:
        return name in self.stages and self.stages[name].stamp == self._stamp(name)

    def _with(self, name: str, data: bytes) -> Layers:
        return replace(self, stages={**self.stages, name: Stage(self._stamp(name), data)})


def _resized(take: Take, body: Take) -> Take:
    """`copied`, in the time of a slider's step: a few frames tell how far it is to the ground."""
    few = take.select(slice(None, None, len(take.times) // _GROUNDING_FRAMES + 1))
    start = copied(few, body.shape, body.rest_joints).root[0]
    take = rescaled(take, body.shape, body.rest_joints)
    return replace(take, root=take.root + start - take.root[0])


def _correction(stage: Stage) -> Correction:
    return Correction(**{k: values for k, values in unpack(stage.data).items() if k != "notes"})


def _words(stamp: str) -> set[str]:
    return set(stamp.split())


def _packed(take: Take) -> bytes:
    """Without the camera, which the original has."""
    return pack_take(replace(take, camera=None))


# A slider asks for the same things at every step.
_take = lru_cache(4)(unpack_take)


@lru_cache(6)
def _body(original: bytes, shape: Shape | None) -> Take:
    first = _take(original).select(slice(1))
    return rescaled(first, shape) if shape else first


@lru_cache(2)
def _sampled(source: bytes, rate: float) -> Take:
    return on_frames(_take(source), rate)


@lru_cache(2)
def _levelled(source: bytes, rate: float, floor: Floor) -> Take:
    if not floor:
        return _sampled(source, rate)
    take = moved(_sampled(source, rate), floor.matrix)
    return take.visit_by_visit(lock_feet) if floor.plant_feet else take


@lru_cache(1)
def _detailed(source: bytes, rate: float, floor: Floor, coarse: bytes, detail: float) -> Take:
    full, smooth = _levelled(source, rate, floor), _take(coarse)
    return concatenated(
        [with_detail(full.select(visit), smooth.select(visit), detail) for visit in full.visits]
    )
