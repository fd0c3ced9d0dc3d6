"""Lab time in results, on the terminal and in the report, and who sets its prices."""

import json
import logging
import time

import pytest
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback.cost import Cost, format_wait
from tuneloop.report.costs import cost_line, cost_tile


def flipping(chip, **how):
    return tuneloop.measure("flipping", 0, platform=chip, seed=1, **how)


def test_lab_time_leads_the_terminal_s_line_and_the_report(chip):
    printed = cli(f"measure flipping --qubit 0 --platform {chip} --name first").stdout
    result = tuneloop.load("first")
    assert f"\nLab time about {format_wait(result.lab_time)} on Qblox: " in printed
    tiles = result.report().read_text().partition('<section class="tiles">')[2]
    assert tiles.index("Lab time") < tiles.index(format_wait(result.lab_time)) < 200


def test_json_has_the_priced_time_and_the_measured_one(chip):
    began = time.monotonic_ns()
    printed = cli_json(f"measure flipping --qubit 0 --platform {chip}")
    assert 0 < printed["elapsed"] < time.monotonic_ns() - began
    assert printed["lab_time"] > printed["device_time"] + 4.4e9 * printed["calls"]


def test_elapsed_counts_what_follows_the_last_call(chip, monkeypatch):
    clock = [0]
    monkeypatch.setattr(time, "monotonic_ns", lambda: clock[0])

    def slow_to_fit(trial):
        yield tuneloop.Experiment([[]], 10)
        clock[0] += 7_000_000_000
        return 1.0, 0.1

    assert tuneloop.measure(slow_to_fit, 0, platform=chip).elapsed == 7e9


def test_the_limits_file_overrides_the_driver_s_prices(chip):
    usual = flipping(chip).cost
    (chip / "tuneloop-limits.yaml").write_text("time_per_call: 0.4 s\ntime_per_line: 0")
    own = flipping(chip).cost
    assert own.lab_time == pytest.approx(0.4e9 * own.calls + 1e9 * own.programs + own.device_time)
    assert own.lab_time < usual.lab_time - 3e9


def test_a_price_without_its_unit_is_refused(chip):
    (chip / "tuneloop-limits.yaml").write_text("time_per_call: 3.4")
    with pytest.raises(tuneloop.BadInput, match="add a unit"):
        flipping(chip)


def test_a_rehearsal_takes_the_driver_from_the_limits_file(chip):
    (chip / "tuneloop-limits.yaml").write_text("driver: quantum-machines\nmin_delay: 20 ns")
    result = flipping(chip, simulate=True)
    cost, limits = result.cost, open_device(result.folder / "platform").calibration.limits
    loading = 2.5e9 * cost.programs + 1.5e6 * cost.lines
    assert result.lab_time == pytest.approx(loading + cost.device_time)
    assert (cost.driver, limits.duration_grid, limits.min_delay) == ("quantum-machines", 4, 20)


@pytest.mark.parametrize(
    ("kind", "driver"), [("qm-acquisition", "quantum-machines"), ("qcs-acquisition", "keysight")]
)
def test_a_rehearsal_takes_the_driver_from_the_kinds_of_the_configs(chip, kind, driver):
    parameters = json.loads((chip / "parameters.json").read_text())
    parameters["configs"]["0/acquisition"]["kind"] = kind
    (chip / "parameters.json").write_text(json.dumps(parameters))
    assert flipping(chip, simulate=True).cost.driver == driver


def test_a_run_without_prices_shows_its_shots_instead():
    earlier = Cost(shots=4968, calls=11, device_time=1e9)
    assert cost_line(earlier) == "Spent 4,968 shots in 11 calls, about 1 s of device time."
    assert cost_tile(earlier).value == "4,968 shots"


@pytest.mark.parametrize(
    ("seconds", "said"),
    [(4.64, "4.6 s"), (9.97, "10 s"), (99.7, "1.7 min"), (1500, "25 min"), (9000, "2.5 h")],
)
def test_waits_read_as_people_say_them(seconds, said):
    assert format_wait(seconds * 1e9) == said


class _Played(BaseException):
    pass


@pytest.mark.parametrize(
    ("job", "said"),
    [
        (lambda chip: tuneloop.optimize("drag", 0, platform=chip, trials=400), "This may take"),
        (lambda chip: tuneloop.run("bringup", 0, platform=chip), "This may take"),
        (lambda chip: flipping(chip, options={"shots": 10**6}), "The next measurement takes"),
    ],
)
def test_a_job_of_minutes_says_so_before_anything_plays(chip, caplog, monkeypatch, job, said):
    def stop(*arguments, **keywords):
        raise _Played

    (chip / "tuneloop-limits.yaml").write_text("time_per_call: 10 s")
    monkeypatch.setattr("qibolab.Platform.execute", stop)
    with caplog.at_level(logging.INFO, "tuneloop"), pytest.raises(_Played):
        job(chip)
    assert said in caplog.text and "of lab time on Qblox" in caplog.text


def test_a_job_of_seconds_says_nothing(chip, caplog):
    with caplog.at_level(logging.INFO, "tuneloop"):
        tuneloop.optimize("drag", 0, platform=chip, seed=1)
    assert "lab time" not in caplog.text


def test_each_long_call_of_a_script_is_announced(chip, caplog):
    with caplog.at_level(logging.INFO, "tuneloop"), tuneloop.connect(chip) as lab:
        for _ in range(2):
            lab.measure("flipping", 0, shots=10**6)
    assert caplog.text.count("The next measurement takes") == 2
