import pytest

from tuneloop.device.calibration import NO_PLATFORM
from tuneloop.device.records import read_anharmonicity, read_qubit_record


def recording(**entries):
    document = {"calibration": {"single_qubits": {"q.1": entries}}}
    return NO_PLATFORM.model_copy(update={"document": document})


@pytest.mark.parametrize("stored", [2e4, [2e4, None], [20_000, 300]])
def test_a_value_is_read_with_or_without_its_error(stored):
    assert read_qubit_record(recording(t1=stored), "q.1", "t1") == 2e4


@pytest.mark.parametrize("stored", [None, 0, [], [None, None], [-5.0, 1.0], "long"])
def test_a_placeholder_is_no_value(stored):
    assert read_qubit_record(recording(t1=stored), "q.1", "t1") is None


@pytest.mark.parametrize(("upper", "expected"), [(4.8e9, -2e8), (0, None), (5e9, None)])
def test_the_anharmonicity_needs_a_second_line_below_the_first(upper, expected):
    calibration = recording(qubit={"frequency_01": 5e9, "frequency_12": upper})
    assert read_anharmonicity(calibration, "q.1") == expected
