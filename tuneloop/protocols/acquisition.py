"""What every protocol's acquisition gets without asking: its relaxation time, and populations."""

from dataclasses import replace
from typing import Any

from tuneloop.device.gates import Gates
from tuneloop.protocols.populations import Populations
from tuneloop.protocols.protocol import Acquisition, QubitSettings, Settings
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep
from tuneloop.sequences.experiment import Experiment


def under_settings(steps: Acquisition, gates: Gates, settings: Settings) -> Acquisition:
    """Pass on a protocol's requests and its sweep, with what the common settings ask for."""
    populations = Populations(gates)
    answer: Any = None
    while True:
        try:
            request = steps.send(answer)
        except StopIteration as end:
            sweep: Sweep = end.value
            return populations.added_to(sweep) if isinstance(sweep, Sweep) else sweep
        if isinstance(request, Scan | Experiment) and request.relaxation_time is None:
            request = replace(request, relaxation_time=settings.relaxation_time)
        answer = yield request
        if isinstance(request, Scan) and isinstance(settings, QubitSettings):
            populations.note(request, answer)
