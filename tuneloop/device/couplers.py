"""Which pair each coupler joins. Qibolab does not record that, so gates and names have to tell."""

import itertools
import re

from tuneloop.device.calibration import Calibration, Target


def joined_pair(calibration: Calibration, coupler: str) -> Target | None:
    """The pair whose gates play on the coupler, or else the two qubits in its name, if any."""
    line = calibration.couplers[coupler].flux
    pulsing: dict[frozenset[str], Target] = {}
    for key, natives in (calibration.get("native_gates.two_qubit") or {}).items():
        pair = tuple(key.split("-"))
        elements = (entry for native in natives.values() for entry in native or ())
        is_pulsed = any(channel == line and each["kind"] == "pulse" for channel, each in elements)
        if is_pulsed and len(calibration.qubits.keys() & set(pair)) == 2:
            pulsing.setdefault(frozenset(pair), pair)
    if len(pulsing) == 1:
        return next(iter(pulsing.values()))
    # Several gates may pulse one coupler, to switch it off while their own is on.
    candidates = list(pulsing.values()) or list(itertools.combinations(calibration.qubits, 2))
    if len(candidates) > 1:
        candidates = [pair for pair in candidates if _names_both(coupler, pair)]
    return candidates[0] if len(candidates) == 1 else None


def coupler_between(calibration: Calibration, pair: Target) -> str | None:
    """The name of the one coupler that joins a pair, if that can be told."""
    joining = [
        name
        for name in calibration.couplers
        if set(joined_pair(calibration, name) or ()) == set(pair)
    ]
    return joining[0] if len(joining) == 1 else None


def _names_both(coupler: str, pair: Target) -> bool:
    """`0-1`, `c0_1` and `TC D1.D2` do. `c01` does not, since it may be coupler number 1."""
    return any(
        re.search(rf"(?<!\d){re.escape(first)}[\W_]+\D?{re.escape(second)}(?!\d)", coupler)
        for first, second in (pair, pair[::-1])
    )
