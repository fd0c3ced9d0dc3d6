"""Rewrites a call's sweeps and shots as more sequences, and gathers the results back."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any
from uuid import UUID, uuid4

import numpy as np
from numpy.typing import ArrayLike
from qibolab import Acquisition, AveragingMode, Pulse, Readout, Sweeper

from tuneloop.device.drivers.driver import Call, CallPlan, Element, Results

_FIELDS = {"duration_interpolated": "duration"}


def ids_of(item: Any) -> tuple[UUID, ...]:
    """The ids by which a sweeper may mean an item. Drivers differ on which one for a readout."""
    return (item.id, item.probe.id) if type(item) is Readout else (item.id,)


def pulse_of(item: Any) -> Any:
    """A readout's probe, and any other item itself."""
    return item.probe if type(item) is Readout else item


def swept_ids(sweeper: Sweeper) -> set[UUID]:
    return {pulse.id for pulse in sweeper.pulses or ()}


def with_values(sweeper: Sweeper, values: ArrayLike, **fields: Any) -> Sweeper:
    """A copy of a sweeper. Qibolab's constructor would validate every pulse again."""
    return sweeper.model_copy(update={"values": np.asarray(values), "range": None, **fields})


def copy_item(item: Any, **fields: Any) -> Any:
    """A copy of an item with a new id. A readout passes the fields on to its parts."""
    if type(item) is Readout:
        window = {"duration": fields["duration"]} if "duration" in fields else {}
        probe = copy_item(item.probe, **fields) if fields else item.probe
        parts = {"acquisition": copy_item(item.acquisition, **window), "probe": probe}
        return item.model_copy(update=parts)
    return item.model_copy(update={**fields, "id_": uuid4()})


def unroll(request: Call, loops: Collection[int]) -> CallPlan:
    """Play some loops of sweepers as one copy of each sequence for each of their points.

    A frequency or an offset belongs to a config, so each of its values takes a call.
    """
    if not loops:
        return CallPlan([request])
    loops = sorted(loops)
    lengths = [request.shape[loop] for loop in loops]
    kept = [parallel for n, parallel in enumerate(request.sweepers) if n not in loops]
    swept = [
        (axis, each, swept_ids(each))
        for axis, n in enumerate(loops)
        for each in request.sweepers[n]
    ]
    by_updates: dict[tuple[Any, ...], list[_Point]] = defaultdict(list)
    for place in itertools.product(*map(range, lengths)):
        point = _Point(swept, place)
        by_updates[point.updates].append(point)
    calls = []
    for updates, points in by_updates.items():
        sequences = [point.copy(each) for each in request.sequences for point in points]
        settings = [{channel: {name: value}} for channel, name, value in updates]
        call = request.replace(
            sequences=sequences,
            sweepers=_following(kept, [point.copies for point in points]),
            sources=[source for source in request.sources for _ in points],
        )
        calls.append(call.with_options(updates=[*request.options.get("updates", ()), *settings]))
    ordered = sorted(itertools.chain(*by_updates.values()), key=lambda point: point.place)
    axes = [loop + (not request.averaged) for loop in loops]
    inner = calls[0].result_shape

    def gather(results: Results) -> Results:
        gathered = {}
        for old in _acquisition_ids(request):
            parts = _stacked(results, [point.copies[old].id for point in ordered], inner)
            if parts is not None:
                gathered[old] = np.moveaxis(parts.reshape(*lengths, *inner), range(len(axes)), axes)
        return gathered

    return CallPlan(calls, [gather])


class _Point:
    """One point of the unrolled loops."""

    def __init__(
        self, swept: Iterable[tuple[int, Sweeper, set[UUID]]], place: tuple[int, ...] = ()
    ) -> None:
        self.place = place
        self.copies: dict[UUID, Any] = {}
        """By the id of an original, its copy at this point."""
        self._fields: dict[UUID, dict[str, float]] = defaultdict(dict)
        self._made: dict[int, Any] = {}
        updates = []
        for axis, sweeper, ids in swept:
            name, value = sweeper.parameter.name, float(np.asarray(sweeper.values)[place[axis]])
            updates += [(channel, name, value) for channel in sweeper.channels or ()]
            for id_ in ids:
                self._fields[id_][_FIELDS.get(name, name)] = value
        self.updates = tuple(updates)

    def copy(self, sequence: Sequence[Element]) -> list[Element]:
        """The sequence at this point, with acquisitions of its own."""
        copied = []
        for element in sequence:
            channel, item = element
            needs_copy = item.id_ in self._fields or type(item) in (Readout, Acquisition)
            copied.append((channel, self._copy(item)) if needs_copy else element)
        return copied

    def _copy(self, item: Any) -> Any:
        if id(item) not in self._made:
            ids = ids_of(item)
            fields = {name: v for id_ in ids for name, v in self._fields.get(id_, {}).items()}
            self._made[id(item)] = self.copies[item.id] = copy_item(item, **fields)
        return self._made[id(item)]


def _following(
    loops: Sequence[Sequence[Sweeper]], copies: Sequence[Mapping[UUID, Any]]
) -> list[list[Sweeper]]:
    """Sweepers that act on the copies of the items that they acted on."""

    def follow(sweeper: Sweeper) -> Sweeper:
        if not sweeper.pulses:
            return sweeper
        moved = (each.get(pulse.id, pulse) for pulse in sweeper.pulses for each in copies)
        return sweeper.model_copy(update={"pulses": list({p.id: p for p in moved}.values())})

    return [[follow(sweeper) for sweeper in parallel] for parallel in loops]


def _acquisition_ids(call: Call) -> list[UUID]:
    items = (item for sequence in call.sequences for _, item in sequence)
    return [item.id for item in items if type(item) in (Readout, Acquisition)]


def _stacked(results: Results, ids: Sequence[UUID], shape: tuple[int, ...]) -> Any:
    """None if a part is missing or has the wrong size, which the caller will report."""
    if any(results.get(id_) is None or np.size(results[id_]) != math.prod(shape) for id_ in ids):
        return None
    return np.array([np.reshape(results[id_], shape) for id_ in ids])


def split_shots(request: Call, parts: int) -> CallPlan:
    """Take single shots in equal parts, with one copy of each sequence for each part."""
    if parts == 1:
        return CallPlan([request])
    shots, points = request.options["nshots"], [_Point([]) for _ in range(parts)]
    call = request.replace(
        sequences=[point.copy(sequence) for point in points for sequence in request.sequences],
        sweepers=_following(request.sweepers, [point.copies for point in points]),
        sources=list(request.sources) * parts,
    ).with_options(nshots=math.ceil(shots / parts))

    def gather(results: Results) -> Results:
        stacks = {
            old: _stacked(results, [point.copies[old].id for point in points], call.result_shape)
            for old in _acquisition_ids(request)
        }
        return {old: np.concatenate(s)[:shots] for old, s in stacks.items() if s is not None}

    return CallPlan([call], [gather])


def average_on_host(request: Call) -> CallPlan:
    """Ask for single shots in place of their mean."""
    call = request.with_options(averaging_mode=AveragingMode.SINGLESHOT)

    def gather(results: Results) -> Results:
        whole = (id_ for id_, shots in results.items() if np.shape(shots) == call.result_shape)
        return {id_: np.mean(results[id_], axis=0) for id_ in whole}

    return CallPlan([call], [gather])


def adapt_calls(plan: CallPlan, adapt: Callable[[Call], CallPlan]) -> CallPlan:
    """A plan whose every call has been adapted further."""
    parts = [adapt(call) for call in plan.calls]

    def gather(results: Results) -> Results:
        gathered: Results = {}
        for part in parts:
            ids = (id_ for call in part.calls for id_ in _acquisition_ids(call))
            gathered |= part.gather({id_: results[id_] for id_ in ids if id_ in results})
        return gathered

    refusal = next((each.refusal for each in (plan, *parts) if each.refusal), None)
    return CallPlan(
        [call for part in parts for call in part.calls], [*plan.gatherers, gather], refusal
    )


def replace_items(call: Call, replacement: Callable[[str, Any], Sequence[Any] | None]) -> Call:
    """Put other items, or for None the same, in the place of each distinct item on each channel."""
    made: dict[tuple[str, int], list[Element]] = {}

    def replaced(element: Element) -> list[Element]:
        channel, item = element
        if (key := (channel, id(item))) not in made:
            items = replacement(channel, item)
            made[key] = [element] if items is None else [(channel, each) for each in items]
        return made[key]

    sequences = [list(itertools.chain(*map(replaced, each))) for each in call.sequences]
    return call.replace(sequences=sequences)


def waveform_key(pulse: Pulse) -> tuple[Any, ...]:
    """Equal for pulses with the same samples, whatever their phases."""
    return pulse.duration, pulse.amplitude, hash(pulse.envelope)
