"""Every built-in study, protocol and objective, at its defaults, through every rack.

Each job runs on a rack's platform, under that driver's limits. Whatever comes back through the
driver must be the bare twin's answer to the same request, within shot noise, and the job must
end as it does on the bare twin.

Compiling is slow, so each job has a budget. Past it the bare twin answers, and only a sample of
each new kind of request still goes through the driver. `CONTRACT=whole pytest -m slow` lifts that.
"""

import math
import os
import shutil
from collections import defaultdict

import numpy as np
import pytest
from qibolab import AcquisitionType
from support import racks

import tuneloop
from tuneloop import plugins
from tuneloop.device.device import Device
from tuneloop.device.drivers.driver import Call, Setup
from tuneloop.errors import BadInput
from tuneloop.graphs.files.sources import is_graph_file
from tuneloop.twin import DEMOS, install_demo
from tuneloop.twin.builders.fixed_frequency import fixed_frequency_chip
from tuneloop.twin.builders.flawed_pairs import flawed_pairs
from tuneloop.twin.controller import build_platform

pytestmark = pytest.mark.slow

WRAPPERS = {"protocol", "qibocal"}
"""Objectives that only run something else, which an option has to name."""
REFUSED = {
    ("quantum-machines", "optimize", "iswap"): "never resets them",
    ("rfsoc", "run", "time-of-flight"): "ro_time_of_flight",
}
"""What a driver cannot do, and the words with which that is said before anything plays."""
TARGETS = ["0", ("0", "1"), ("0", "1", "2")]
BUDGET = {"qblox": 6000, "quantum-machines": 1500, "rfsoc": 6000}
"""The lines that a job may compile, a second or two of CPU. A program counts as 25."""
MOST_SAMPLES = 4
FEWER_TRIALS = {"pulse-shape": 12, "cz-shape": 12}
"""These searches take a minute to simulate, and every generation makes the same kind of request."""
WHOLE = os.environ.get("CONTRACT") == "whole"


def built_in(kind):
    found = plugins.available(kind).items()
    return {name: plugin for name, plugin in found if plugin.origin == "built-in"}


JOBS = [
    *(("run", name) for name in built_in(plugins.PROTOCOLS)),
    *(("measure", name) for name in built_in(plugins.OBJECTIVES) if name not in WRAPPERS),
    *(
        ("run" if is_graph_file(each) else "optimize", name)
        for name, each in built_in(plugins.STUDIES).items()
    ),
]


@pytest.fixture(scope="module")
def chips(tmp_path_factory):
    """Yields chips one by one, and builds each only when no earlier one has suited a job."""
    home = tmp_path_factory.mktemp("chips")
    builders = {name: lambda folder, name=name: install_demo(name, folder) for name in DEMOS}
    builders["snz"] = lambda folder: flawed_pairs(folder, 5, gate="cz-snz", start="drift")
    builders["cross-resonance"] = lambda folder: fixed_frequency_chip(folder, 1)

    def each():
        for name, build in builders.items():
            if not (home / name).exists():
                racks.steady(build(home / name))
            yield home / name

    return each


class _WouldPlay(BaseException):
    """Stops a job at its first request."""


def find_place(command, name, chips, monkeypatch):
    """The first chip and target that a job does not refuse."""

    def stop(*arguments, **keywords):
        raise _WouldPlay

    reasons = []
    with monkeypatch.context() as patched:
        patched.setattr(Device, "send", stop)
        for chip in chips():
            for target in TARGETS:
                try:
                    result = start(command, name, target, chip)
                    reasons.append(result[target].reason)
                except BadInput as error:
                    reasons.append(str(error))
                except _WouldPlay:
                    return chip, target
    pytest.fail(f"No chip here suits {name}; add one that does. {reasons}")


def start(command, name, target, chip):
    how = {} if command == "measure" else {"commit": False}
    if name in FEWER_TRIALS and not WHOLE:
        how["trials"] = FEWER_TRIALS[name]
    return getattr(tuneloop, command)(name, [target], platform=chip, seed=1, **how)


class Referee:
    """Stands in for `Device.send`."""

    def __init__(self, driver):
        self.budget = math.inf if WHOLE else BUDGET[driver]
        self.sample_size = BUDGET[driver] / MOST_SAMPLES
        self.send = Device.send
        self.sigmas = defaultdict(list)
        self.too_large = set()
        self.sampled = self.played = 0

    def __call__(self, device, sequences, pulses, targets, sweepers, options):
        kind = kind_of(sequences, sweepers, options)
        if kind not in self.too_large:
            size = size_of(device, sequences, targets, sweepers, options)
            if size <= self.budget:
                self.budget -= size
                return self.compare(kind, device, sequences, pulses, targets, sweepers, options)
            self.too_large.add(kind)
        if kind not in self.sigmas and self.sampled < MOST_SAMPLES:
            self.sampled += 1
            self.sample(kind, device, sequences, pulses, targets, sweepers, options)
        bare = build_platform(device.twin.model, device.platform.parameters)
        bare.instruments["twin"] = device.twin
        stand_in = Device(bare, device.calibration)
        stand_in.meter = device.meter
        return self.send(stand_in, sequences, pulses, targets, sweepers, options)

    def compare(self, kind, device, sequences, pulses, targets, sweepers, options):
        results = self.send(device, sequences, pulses, targets, sweepers, options)
        self.played += 1
        if options["acquisition_type"] is not AcquisitionType.RAW:
            found = racks.deviations(device, sequences, sweepers, options, results)
            self.sigmas[kind].append(found)
        return results

    def sample(self, kind, device, sequences, pulses, targets, sweepers, options):
        """Every second sequence, or every second point, until the request is small enough."""
        while size_of(device, sequences, targets, sweepers, options) > self.sample_size:
            points = [min(map(len, parallel)) for parallel in sweepers]
            if len(sequences) > 2:
                sequences, pulses, targets = sequences[::2], pulses[::2], targets[::2]
            elif max(points, default=0) > 3:
                sweepers = list(sweepers)
                longest = points.index(max(points))
                sweepers[longest] = [thinned(each) for each in sweepers[longest]]
            else:
                break
        meter, device.meter = device.meter, lambda cost, shots: None
        self.compare(kind, device, sequences, pulses, targets, sweepers, options)
        device.meter = meter


def thinned(sweeper):
    return sweeper.model_copy(update={"values": sweeper.values[::2], "range": None})


def kind_of(sequences, sweepers, options):
    swept = tuple(frozenset(each.parameter for each in parallel) for parallel in sweepers)
    updated = frozenset(name for update in options.get("updates", ()) for name in update)
    length = round(math.log(max(map(len, sequences)), 8))
    return swept, options["averaging_mode"], options["acquisition_type"], updated, length


def size_of(device, sequences, targets, sweepers, options):
    relaxation = options.get("relaxation_time") or device.platform.settings.relaxation_time
    options = options | {"relaxation_time": round(relaxation)}
    setup = Setup(device.calibration, sorted({t for row in targets for t in row}), device.prices)
    plan = device.driver.plan(Call(sequences, sweepers, options, range(len(sequences))), setup)
    return sum(call.lines + 25 * call.programs for call in plan.calls)


@pytest.mark.parametrize("driver", racks.EACH_DRIVER)
@pytest.mark.parametrize(("command", "name"), JOBS)
def test_a_built_in_gives_what_it_gives_on_the_bare_twin(
    command, name, driver, chips, lab, monkeypatch
):
    template, target = find_place(command, name, chips, monkeypatch)
    bare = shutil.copytree(template, lab / "chip")
    referee = Referee(driver)
    with monkeypatch.context() as patched:
        patched.setattr(Device, "send", lambda *given, **named: referee(*given, **named))
        try:
            result = start(command, name, target, racks.racked(bare, driver))[target]
            failure = result.reason if result.outcome == "failed" else None
        except BadInput as error:
            failure = str(error)
    if words := REFUSED.get((driver, command, name)):
        assert words in failure
        assert not referee.played
        return
    assert referee.played, failure
    if failure:
        assert "driver" not in failure
        assert start(command, name, target, bare)[target].outcome == "failed", failure
    for sigmas in referee.sigmas.values():
        racks.assert_shot_noise(np.concatenate(sigmas))


QIBOCAL = {
    "rabi_amplitude": {"min_amp": 0, "max_amp": 0.4, "step_amp": 0.02},
    "rabi_length": {"pulse_duration_start": 8, "pulse_duration_end": 100, "pulse_duration_step": 8},
    "t1": {
        "delay_before_readout_start": 16,
        "delay_before_readout_end": 150_000,
        "delay_before_readout_step": 15_000,
    },
    "correct_virtual_z_phases": {"theta_start": 0, "theta_end": 6.3, "theta_step": 0.9},
}


@racks.needs("qblox")
@pytest.mark.parametrize("name", QIBOCAL)
def test_qibocal_s_own_requests_come_back_as_from_the_bare_twin(name, pair, monkeypatch):
    pytest.importorskip("qibocal")
    referee, target = Referee("qblox"), ("0", "1") if "virtual_z" in name else 0
    monkeypatch.setattr(Device, "send", lambda *given, **named: referee(*given, **named))
    with tuneloop.connect(racks.racked(pair, "qblox"), seed=1, commit=False) as lab:
        result = lab.qibocal(name, target, nshots=1000, relaxation_time=400_000, **QIBOCAL[name])
    assert referee.played and "driver" not in result[target].reason
    for sigmas in referee.sigmas.values():
        racks.assert_shot_noise(np.concatenate(sigmas))


def test_the_suite_finds_the_built_ins():
    assert {("optimize", "drag"), ("optimize", "cz"), ("run", "t1"), ("measure", "rb")} < set(JOBS)
