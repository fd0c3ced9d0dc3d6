"""A platform's parameters as a value. A candidate is a changed copy; nothing is edited in place."""

import itertools
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from tuneloop.device import paths
from tuneloop.device.limits import Limits

Target = tuple[str, ...]
"""A qubit, a pair or a larger group, by the platform's names."""
Changes = Mapping[str, Any]
"""New values by path."""
_UPPER_CHANNEL = re.compile(r"(1\D{0,2}2\)?|(?<![a-z])ef)$", re.IGNORECASE)


class Change(BaseModel, frozen=True):
    """One proposed value. `old` is None where the platform had none."""

    old: Any
    new: Any


class Channels(BaseModel, frozen=True):
    """The channel names of one qubit or coupler."""

    drive: str | None = None
    flux: str | None = None
    probe: str | None = None
    acquisition: str | None = None
    extra: tuple[str, ...] = ()
    cross: dict[str, str] = {}
    """By neighbour, the channel that plays at its frequency. It belongs to the pair."""

    def names(self) -> set[str]:
        return {c for c in (self.drive, self.flux, self.probe, self.acquisition, *self.extra) if c}


class Calibration(BaseModel):
    """Everything that tuning code may know about a platform without playing on it."""

    model_config = ConfigDict(frozen=True)

    document: dict[str, Any]
    """parameters.json, with calibration.json under the key `calibration`."""
    qubits: dict[str, Channels]
    couplers: dict[str, Channels]
    sampling_rate: float
    """Samples per ns."""
    limits: Limits
    oscillators: dict[str, str] = {}
    """For each channel that is mixed up from a local oscillator, the name of that one's config."""

    def get(self, path: str) -> Any:
        """The value at a dotted path, or None."""
        return paths.lookup(self.document, path)

    def with_changes(self, changes: Changes) -> Self:
        """A copy that has these values."""
        document = self.document
        for path, value in changes.items():
            document = paths.replaced(document, paths.split(document, path), value)
        return self.model_copy(update={"document": document}) if changes else self

    def propose(self, changes: Changes) -> dict[str, Change]:
        """Those of `changes` that differ from this calibration, each with its old value.

        A cross-resonance channel follows the frequency of the qubit that it aims at, and the
        channel of a qubit's 1-2 line moves as far as the qubit does.
        """
        changes = {**self._following(changes), **changes}
        pairs = {path: (self.get(path), new) for path, new in changes.items()}
        return {path: Change(old=old, new=new) for path, (old, new) in pairs.items() if old != new}

    def _following(self, changes: Changes) -> dict[str, Any]:
        followers = {}
        for control in self.qubits.values():
            for target in control.cross.keys() & self.qubits.keys():
                leader = f"configs.{self.qubits[target].drive}.frequency"
                if leader in changes:
                    followers[f"configs.{control.cross[target]}.frequency"] = changes[leader]
        for qubit, channels in self.qubits.items():
            leader = f"configs.{channels.drive}.frequency"
            if leader in changes and (upper := self.upper_channel(qubit)):
                follower = f"configs.{upper}.frequency"
                if (old := self.get(leader)) and self.get(follower) and changes[leader]:
                    followers[follower] = round(self.get(follower) + changes[leader] - old, 3)
        return dict(sorted(followers.items()))

    def upper_channel(self, qubit: str) -> str | None:
        """The channel for a qubit's 1-2 line: that of its RX12, or a further drive named for it."""
        channels, native = self.qubits[qubit], self.native_path((qubit,), "RX12")
        played = [c for c, item in (self.get(native) if native else ()) if item["kind"] == "pulse"]
        named = filter(_UPPER_CHANNEL.search, channels.extra)
        return next((channel for channel in (*played, *named) if channel != channels.drive), None)

    def parameters(self) -> dict[str, Any]:
        """The content of parameters.json."""
        return {key: value for key, value in self.document.items() if key != paths.CALIBRATION}

    @property
    def grid(self) -> float:
        """The grid of durations and delays, in ns."""
        return self.limits.duration_grid or 1 / self.sampling_rate

    def pair_key(self, first: str, second: str) -> str | None:
        """The key under which a pair's natives are stored, in whichever order that is."""
        return next(iter(self._pair_keys(first, second)), None)

    def _pair_keys(self, first: str, second: str) -> list[str]:
        """A pair with a directed gate may be stored in both orders. The given one comes first."""
        stored = self.get("native_gates.two_qubit") or {}
        return [key for key in (f"{first}-{second}", f"{second}-{first}") if key in stored]

    def native_path(self, target: Target, gate: str) -> str | None:
        """The path of a qubit's or pair's native, such as `RX` or `CZ`, if it has that one."""
        if len(target) == 1:
            owners = [f"single_qubit.{target[0]}"]
        else:
            owners = [f"two_qubit.{key}" for key in self._pair_keys(*target)]
        candidates = (f"native_gates.{owner}.{gate}" for owner in owners)
        return next((path for path in candidates if self.get(path)), None)

    def element_paths(self, native: str, kind: str) -> list[str]:
        """The paths of the elements of one kind, such as `pulse`, in the native at a path."""
        elements = enumerate(self.get(native))
        return [f"{native}.{index}.1" for index, (_, item) in elements if item["kind"] == kind]

    def drive_paths(self, qubit: str) -> dict[str, list[str]]:
        """The paths of the pulses in a qubit's RX90 and RX. The native that plays comes first."""
        found = {}
        for gate in ("RX90", "RX"):
            if native := self.native_path((qubit,), gate):
                found[gate] = self.element_paths(native, "pulse")
        return found

    def pair_paths(self, target: Target) -> list[str]:
        """The paths of the natives between any two qubits of a target."""
        pairs = itertools.combinations(target, 2)
        return [f"native_gates.two_qubit.{key}" for pair in pairs for key in self._pair_keys(*pair)]

    def footprint(self, target: Target) -> set[str]:
        """Every channel that a target's gates can use, a parked spectator's included."""
        used = {name for qubit in target for name in self.qubits[qubit].names()}
        for qubit in target:
            used |= {line for other, line in self.qubits[qubit].cross.items() if other in target}
        for path in self.pair_paths(target):
            used |= {channel for native in self.get(path).values() for channel, _ in native or ()}
        elements = (*self.qubits.values(), *self.couplers.values()) if len(target) > 1 else ()
        return used.union(*(names for e in elements if (names := e.names()) & used))

    def roots(self, target: Target) -> list[str]:
        """The paths of the natives and configs that a target plays with."""
        natives = [f"native_gates.single_qubit.{qubit}" for qubit in target]
        configs = [f"configs.{channel}" for channel in sorted(self.footprint(target))]
        return natives + self.pair_paths(target) + configs

    def differences(self, other: "Calibration", target: Target) -> list[str]:
        """The paths that bear on `target` and have another value in `other`."""
        roots = self.roots(target)
        return [
            p for root in roots for p in paths.differences(self.get(root), other.get(root), root)
        ]


NO_PLATFORM = Calibration(document={}, qubits={}, couplers={}, sampling_rate=1, limits=Limits())
"""What a step records when its data came from no platform."""
