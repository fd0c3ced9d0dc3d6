"""Which transmon each of a lab's channels reaches, told from parameters.json alone.

Only platform.py knows for certain. Natives give away the drives and acquisitions; probes, flux
lines and couplers are found by their names, and by the two-qubit gates that play on them.
"""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from qibolab import Parameters

_COUPLER_WORD = re.compile(r"coupl|cpl|(?<![a-z])(tc|c)(?![a-z])", re.IGNORECASE)
_PROBE_WORD = re.compile(r"probe|read|meas|res|feed|(?<![a-z])r[or](?![a-z])", re.IGNORECASE)
_UPPER_WORD = re.compile(r"(1\D{0,2}2\)?|(?<![a-z])ef)$", re.IGNORECASE)


def first_element(native: Any, *kinds: str) -> tuple[str, Any] | None:
    """The channel and the element of the first of these kinds in a native, which may be None."""
    return next(((channel, each) for channel, each in native or () if each.kind in kinds), None)


def find_wiring(parameters: Parameters) -> dict[str, str]:
    """The usual name, such as `0/drive` or `coupler_1/flux`, of each channel that is recognised."""
    wiring = _Wiring(parameters)
    natives = {str(name): own for name, own in parameters.native_gates.single_qubit.items()}
    for qubit, own in natives.items():
        wiring.add_played(first_element(own.RX90 or own.RX, "pulse"), qubit, "drive")
        wiring.add_played(first_element(own.MZ, "readout", "acquisition"), qubit, "acquisition")
        wiring.add_played(first_element(own.MZ, "pulse"), qubit, "probe")
    for qubit, own in natives.items():
        wiring.add_played(first_element(own.RX12, "pulse"), qubit, "drive12")
    for name, own in parameters.native_gates.coupler.items():
        coupler = f"coupler_{str(name).removeprefix('coupler_')}"
        wiring.add_played(first_element(own.CP, "pulse"), coupler, "flux")
    for role in ("drive", "acquisition", "probe", "flux", "drive12"):
        for qubit in natives:
            wiring.add_usual(qubit, role)
    # Longer names first, so that qubit 1 does not take the channels of a qubit 1.2.
    for qubit in sorted(natives, key=len, reverse=True):
        wiring.add_named_after(qubit)
    for qubit in natives:
        wiring.add_nearest_probe(qubit)
    for pair, own in parameters.native_gates.two_qubit.items():
        wiring.add_pulsed((str(pair[0]), str(pair[1])), own)
    for channel in wiring.free("dc"):
        if _COUPLER_WORD.search(channel):
            wiring.add_coupler(channel)
    return wiring.usual


def _mentions(channel: str, qubit: str) -> bool:
    """Whether the name stands in the channel's: `1` does in `q1.flux`, and not in `q12.flux`."""
    before = r"(?<!\d)" if qubit[:1].isdigit() else r"(?<![^\W_])"
    after = r"(?!\d)" if qubit[-1:].isdigit() else r"(?![^\W_])"
    return re.search(before + re.escape(qubit) + after, channel, re.IGNORECASE) is not None


def _likeness(channel: str, other: str) -> float:
    return difflib.SequenceMatcher(None, channel, other).ratio()


class _Wiring:
    def __init__(self, parameters: Parameters) -> None:
        self._configs: Mapping[str, Any] = parameters.configs
        self._qubits = [str(name) for name in parameters.native_gates.single_qubit]
        self.usual: dict[str, str] = {}

    def channel(self, owner: str, role: str) -> str | None:
        return next((own for own, usual in self.usual.items() if usual == f"{owner}/{role}"), None)

    def free(self, kind: str) -> list[str]:
        return [c for c, own in self._configs.items() if own.kind == kind and c not in self.usual]

    def add(self, channels: Iterable[str], owner: str, role: str) -> None:
        """The first of the channels that is free takes the role, unless another has it."""
        for channel in channels:
            if channel not in self.usual and self.channel(owner, role) is None:
                self.usual[channel] = f"{owner}/{role}"

    def add_played(self, found: tuple[str, Any] | None, owner: str, role: str) -> None:
        self.add([found[0]] if found else [], owner, role)

    def add_usual(self, qubit: str, role: str) -> None:
        """Qibolab's own name, or the name of a known channel with the word for the role changed."""
        names = [f"{qubit}/{role}"]
        for known in ("drive", "acquisition"):
            if known in (channel := self.channel(qubit, known) or ""):
                names.append(channel.replace(known, role))
        self.add((name for name in names if name in self._configs), qubit, role)

    def add_named_after(self, qubit: str) -> None:
        def own(kind: str) -> list[str]:
            others = [other for other in self._qubits if not _mentions(qubit, other)]
            named = [c for c in self.free(kind) if _mentions(c, qubit)]
            return [c for c in named if not any(_mentions(c, other) for other in others)]

        drive = self.channel(qubit, "drive")
        upper = [c for c in self.free("iq") if drive and c.startswith(drive)] + own("iq")
        self.add(filter(_UPPER_WORD.search, upper), qubit, "drive12")
        self.add(filter(_PROBE_WORD.search, own("iq")), qubit, "probe")
        self.add(own("acquisition"), qubit, "acquisition")
        is_like_a_coupler = _COUPLER_WORD.search(qubit)  # A qubit may be called C1.
        lines = (c for c in own("dc") if is_like_a_coupler or not _COUPLER_WORD.search(c))
        self.add(lines, qubit, "flux")

    def add_nearest_probe(self, qubit: str) -> None:
        """Failing all else, the channel whose name is most like that of the qubit's acquisition."""
        if (acquisition := self.channel(qubit, "acquisition")) is None:
            return
        unknown = [c for c in self.free("iq") if c.rpartition("/")[0] not in self._qubits]
        unknown = [c for c in unknown if "drive" not in c and not _UPPER_WORD.search(c)]
        self.add(sorted(unknown, key=lambda c: -_likeness(c, acquisition)), qubit, "probe")

    def add_pulsed(self, pair: tuple[str, str], natives: Any) -> None:
        """An unknown line in a flux gate is the upper qubit's if that has none, or a coupler's."""
        if not set(pair) <= set(self._qubits):
            return
        upper = max(pair, key=self._drive_frequency)
        for channel, each in [*(natives.CZ or ()), *(natives.iSWAP or ())]:
            if each.kind == "pulse" and channel in self.free("dc"):
                if not _COUPLER_WORD.search(channel):
                    self.add([channel], upper, "flux")
                self.add_coupler(channel)
        for channel, each in natives.CNOT or ():
            if each.kind == "pulse" and channel in self.free("iq"):
                self.add([channel], pair[0], f"drive_to_{pair[1]}")

    def _drive_frequency(self, qubit: str) -> float:
        return float(getattr(self._configs.get(self.channel(qubit, "drive") or ""), "frequency", 0))

    def add_coupler(self, channel: str) -> None:
        name = channel.removesuffix("/flux").removeprefix("coupler_")
        self.add([channel], f"coupler_{name}", "flux")
