"""The frequencies over which a qubit's readout resonator may be looked for."""

from tuneloop.device.gates import Gates
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.ranges import Window

_WIDEST_REACH = 100e6
"""In Hz. Resonators are made to within some tens of megahertz; further off lies another one."""
_MOST_POINTS = 10
"""As a multiple of those in the first sweep."""


def probe_window(gates: Gates, span: float, points: int, centre: float | None = None) -> Window:
    """A window about the probe, which grows at most halfway to another qubit's probe."""
    centre = centre or values.config(gates, "probe", "frequency")
    low, high = centre - _WIDEST_REACH, centre + _WIDEST_REACH
    for name, qubit in gates.calibration.qubits.items():
        other = gates.calibration.get(f"configs.{qubit.probe}.frequency") if qubit.probe else None
        # One within the first sweep has to be on another feedline.
        if name == gates.target[0] or other is None or abs(other - centre) < span / 2:
            continue
        if other < centre:
            low = max(low, (other + centre) / 2)
        else:
            high = min(high, (other + centre) / 2)
    most_points = min(_MOST_POINTS * points, 2001)
    return Window.around(
        centre, span, points, unit="Hz", bounds=(low, high), most_points=most_points
    )
