"""Tells a call that a driver cannot compile from a connection that was lost."""

import json
import traceback

from tuneloop.device.drivers.driver import CannotCompile, Driver

_FAULTS_OF_A_CALL = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    LookupError,
    MemoryError,
    NotImplementedError,
    TypeError,
    ValueError,
)
_GARBLED_REPLIES = (json.JSONDecodeError, UnicodeError)
_TRANSPORTS = ("ieee488_2", "scpi", "pyvisa", "grpc", "socket", "qibosoq/client")
"""Parts of the paths of modules that talk to instruments. What fails there may work next time."""


def as_refusal(error: Exception, driver: Driver) -> CannotCompile | None:
    """The error to show if the driver refused the call itself, and None if the link failed."""
    frames = traceback.extract_tb(error.__traceback__)
    said = " ".join(str(error).split())
    trace = " ".join([*(frame.name for frame in frames), said])
    for telltale, explanation in driver.faults.items():
        if telltale in trace:
            return refusal(driver, explanation.format(said=said.rstrip(".")))
    paths = [frame.filename.replace("\\", "/") for frame in frames]
    on_the_wire = any(part in path for path in paths for part in _TRANSPORTS)
    if on_the_wire or isinstance(error, _GARBLED_REPLIES):
        return None
    if not isinstance(error, _FAULTS_OF_A_CALL):
        return None
    cause = f"{type(error).__name__} in {frames[-1].name}: {said or frames[-1].line}"
    return refusal(driver, f"{cause.rstrip('.'):.300}. Change the setting that it names.")


def refusal(driver: Driver, reason: str) -> CannotCompile:
    return CannotCompile(f"Qibolab's driver for {driver.title} cannot play this: {reason}")
