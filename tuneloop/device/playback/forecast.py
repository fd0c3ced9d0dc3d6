"""Says that a job will take minutes of lab time, before it plays."""

import logging

from tuneloop.device.playback.cost import format_wait

WORTH_SAYING_NS = 100e9
_TYPICAL_REQUESTS = 2
"""A search may begin with a single candidate, and only then show its usual size."""

_log = logging.getLogger(__name__)


class Forecast:
    """Takes a job's first requests as typical of those that follow.

    Args:
        instruments: What the prices are those of, such as "Qblox".
        simulated: Whether nobody has to wait for it, so that it is no cause for a warning.
    """

    def __init__(self, instruments: str, *, simulated: bool) -> None:
        self._instruments = instruments
        self._level = logging.INFO if simulated else logging.WARNING
        self._rounds_left = 0
        self._typical_left = 0
        self._said = 0.0

    def expect(self, rounds: int) -> None:
        """A job of up to so many rounds begins. It may be the first step of a longer one."""
        if self._typical_left <= 0 or rounds > self._rounds_left:
            self._rounds_left, self._typical_left = rounds, _TYPICAL_REQUESTS

    def forget(self) -> None:
        """What comes next has nothing to do with what was said so far."""
        self._said, self._typical_left = 0.0, 0

    def announce(self, price: float) -> None:
        """Take note of a request that is about to play, and of its lab time in ns."""
        rounds = max(self._rounds_left, 1) if self._typical_left > 0 else 1
        self._rounds_left -= 1
        self._typical_left -= 1
        total = rounds * price
        # Once is enough, unless the news is much worse.
        if total < max(WORTH_SAYING_NS, 2 * self._said):
            return
        self._said = total
        time = f"{format_wait(total)} of lab time on {self._instruments}"
        if rounds == 1:
            _log.log(self._level, "The next measurement takes about %s.", time)
        else:
            basis = f"all of its {rounds:,} rounds at {format_wait(price)} each"
            _log.log(self._level, "This may take %s, if it needs %s.", time, basis)
