"""A call that a driver cannot compile is not a lost connection."""

import json

import pytest
from qibolab import Platform
from support import racks

import tuneloop
from tuneloop.device.drivers import DRIVERS
from tuneloop.device.drivers.faults import as_refusal


def raised(error):
    try:
        raise error
    except Exception as caught:  # noqa: BLE001 - to give it a traceback
        return caught


@pytest.mark.parametrize(
    "error",
    [ConnectionError("down"), TimeoutError(), RuntimeError("?"), json.JSONDecodeError("x", "", 0)],
)
def test_a_fault_of_the_link_is_no_refusal(error):
    assert as_refusal(raised(error), DRIVERS["qblox"]) is None


@pytest.mark.parametrize("job", ["t1", "flipping"])
def test_a_compile_error_is_not_retried_and_fails_only_its_own_target(pair, monkeypatch, job):
    execute, refused = Platform.execute, []

    def choosy(platform, sequences, *arguments, **options):
        channels = {channel for sequence in sequences for channel, _ in sequence}
        if "1/drive" in channels:
            refused.append("0/drive" in channels)
            assert len(channels) < 1
        return execute(platform, sequences, *arguments, **options)

    monkeypatch.setattr(Platform, "execute", choosy)
    start = tuneloop.run if job == "t1" else tuneloop.measure
    result = start(job, "all", platform=pair, seed=1)
    assert [each.outcome == "failed" for each in result.targets] == [False, True]
    assert "cannot play this: AssertionError in choosy" in result[1].reason
    assert refused == [True, False]


@racks.needs("qblox")
def test_a_limit_that_only_the_driver_finds_is_named_with_its_setting(pair):
    chip, settings = racks.racked(pair, "qblox"), {"window": 9000}
    reason = tuneloop.run("time-of-flight", 0, platform=chip, settings=settings)[0].reason
    assert "more than 16,384 samples. Use a shorter duration" in reason
