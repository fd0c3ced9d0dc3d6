"""What playing costs, and the prices that turn counts into lab time."""

from dataclasses import dataclass

from pydantic import BaseModel

DRIVER_TITLES = {
    "qblox": "Qblox",
    "quantum-machines": "Quantum Machines",
    "rfsoc": "RFSoC",
    "keysight": "Keysight",
    "none": "these instruments",
}
"""By the name that a limits file gives a driver."""


class Cost(BaseModel, frozen=True):
    """Targets that play at once share their shots."""

    shots: int = 0
    calls: int = 0
    """Calls of `Platform.execute`."""
    pulses: int = 0
    """Drive and flux pulses sent, however often each is repeated."""
    device_time: float = 0.0
    """In ns: sequences and relaxation, without the time that instruments take to load."""
    programs: int = 0
    """Uploads that the driver makes of the calls."""
    lines: int = 0
    """What the driver compiles: lines of Q1ASM on Qblox, elements of sequences on the others."""
    lab_time: float = 0.0
    """In ns: `device_time`, and the calls, programs and lines at the driver's prices."""
    elapsed: float = 0.0
    """In ns, by the computer's clock: everything, tuneloop's own fits included."""
    driver: str = ""
    """The driver whose prices `lab_time` goes by."""

    @property
    def is_priced(self) -> bool:
        """False for calls that an earlier release recorded, without their lab time."""
        return bool(self.driver) or not self.calls

    def __add__(self, other: "Cost") -> "Cost":
        sums = {name: value + getattr(other, name) for name, value in self}
        return Cost(**sums | {"driver": self.driver or other.driver})


@dataclass(frozen=True)
class Prices:
    """A driver's cost model. All times are in ns."""

    time_per_call: float = 0.0
    time_per_program: float = 0.0
    time_per_line: float = 0.0

    def overhead(self, *, calls: int, programs: int, lines: int) -> float:
        """The time in ns that a lab waits while nothing plays."""
        loading = calls * self.time_per_call + programs * self.time_per_program
        return loading + lines * self.time_per_line


def format_wait(time: float) -> str:
    """A time in ns as someone who waits would say it: `4.6 s`, `29 s`, `3.2 min`, `1.5 h`."""
    seconds = time / 1e9
    if seconds < 99.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    amount, unit = (seconds / 60, "min") if seconds < 99.5 * 60 else (seconds / 3600, "h")
    return f"{amount:.1f} {unit}" if amount < 9.95 else f"{amount:,.0f} {unit}"
