"""A sequence as the start times of its pulses, which is how drivers' timing can be mended."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple
from uuid import UUID

from qibolab import Align, Delay, Readout, VirtualZ

from tuneloop.device.drivers.driver import Element

SLACK_NS = 1e-6
"""Times closer than this are the same."""
_SHORTEST_GAP_NS = 4
"""That a sequencer can wait between an acquisition and what follows it."""


class Event(NamedTuple):
    """A pulse, a readout, or a delay or virtual Z that is swept. Times are in ns."""

    start: float
    item: Any
    frame: float
    """The sum of the fixed virtual Zs before it, in rad."""


@dataclass
class Track:
    """What one channel plays. Swept durations count as their items state them."""

    events: list[Event] = field(default_factory=list)
    end: float = 0.0
    frame: float = 0.0
    busy_until: float = 0.0
    """When the answer to its last probe has come in."""

    def wait_for_answer(self) -> None:
        """A wait after a readout takes up its time of flight, and grows only if it is too short."""
        if self.end <= self.busy_until:
            self.end = self.busy_until
        elif self.busy_until:
            self.end = max(self.end, self.busy_until + _SHORTEST_GAP_NS)


def tracks_of(
    sequence: Sequence[Element],
    swept: Collection[UUID] = (),
    flights: Mapping[str, float] | None = None,
) -> dict[str, Track]:
    """Each channel's track. `flights` is how much longer than stated a readout lasts, in ns."""
    tracks: dict[str, Track] = defaultdict(Track)
    aligned: set[UUID] = set()
    for channel, item in sequence:
        track, kind = tracks[channel], type(item)
        if kind is Delay and item.id_ not in swept:
            track.end += item.duration
        elif kind is VirtualZ and item.id_ not in swept:
            track.frame += item.phase
        elif kind is Align:
            if item.id_ not in aligned:
                aligned.add(item.id_)
                members = [tracks[name] for name, other in sequence if other.id_ == item.id_]
                for member in members:
                    member.wait_for_answer()
                latest = max(member.end for member in members)
                for member in members:
                    member.end = latest
        elif item.duration or item.id in swept:
            track.wait_for_answer()
            track.events.append(Event(track.end, item, track.frame))
            if kind is Readout and flights:
                track.busy_until = track.end + item.acquisition.duration + flights[channel]
            track.end += item.duration
    for track in tracks.values():
        track.wait_for_answer()
    return dict(tracks)


@lru_cache(maxsize=4096)
def delay(channel: str, duration: float) -> Element:
    """A shared delay, in ns. Making one takes longer than compiling it."""
    return channel, Delay(duration=duration)


@lru_cache(maxsize=4096)
def shared_virtual_z(channel: str, phase: float) -> Element:
    """A shared virtual Z, in rad."""
    return channel, VirtualZ(phase=phase)
