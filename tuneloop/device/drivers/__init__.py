"""Qibolab's hardware drivers: one file for each vendor's limits, cost model and adaptations."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from qibolab import Platform

from tuneloop.device.drivers.driver import Driver
from tuneloop.device.drivers.keysight import Keysight
from tuneloop.device.drivers.qblox import Qblox
from tuneloop.device.drivers.quantum_machines import QuantumMachines
from tuneloop.device.drivers.rfsoc import Rfsoc
from tuneloop.device.limits import LIMITS_FILE, Limits, read_limits

DRIVERS: dict[str, Driver] = {
    kind.name: kind() for kind in (Qblox, QuantumMachines, Rfsoc, Keysight, Driver)
}
"""By the name that a limits file gives them."""


def driver_named(name: str | None) -> Driver:
    return DRIVERS[name or Driver.name]


def recognize_controller(platform: Platform) -> Driver | None:
    """Goes by module names, so that no vendor's library has to be installed."""
    classes = (base for each in platform.instruments.values() for base in type(each).__mro__)
    for top, *packages in (base.__module__.split(".") for base in classes):
        for driver in DRIVERS.values():
            if top == "qibolab" and driver.package in packages:
                return driver
    return None


def recognize_configs(configs: Mapping[str, Any]) -> Driver | None:
    """The driver that the kinds of a parameters.json's configs point to."""
    kinds = {config.get("kind") for config in configs.values()}
    # Qblox last: its mixers' kinds are Qibolab's own, and other labs may use them too.
    return next((each for each in reversed(DRIVERS.values()) if each.config_kinds & kinds), None)


def choose_driver(
    platform: Platform, folder: Path, configs: Mapping[str, Any]
) -> tuple[Driver, Limits]:
    """A platform's driver, by its controller or else by its limits file, and its limits."""
    driver = recognize_controller(platform) or driver_named(read_limits(folder, {}).driver)
    limits = read_limits(folder, driver.default_limits(configs))
    known = driver.package is not None
    return driver, limits.model_copy(update={"driver": driver.name}) if known else limits


def hand_limits_to_twin(source: Path, twin: Path) -> str:
    """Write a lab's limits beside its twin, with what only the lab's own configs can tell.

    Returns a sentence that says whose driver the twin stands for, and why.
    """
    configs = json.loads((source / "parameters.json").read_bytes()).get("configs", {})
    limits = read_limits(source, {})
    stated = limits.model_dump(exclude_unset=True)
    driver = DRIVERS[limits.driver] if limits.driver else recognize_configs(configs)
    if driver is not None:
        # A twin's configs do not say which outputs are amplified.
        offsets = [driver.largest_offset(config) or 0.0 for config in configs.values()]
        reach = {"max_offset": max(offsets)} if any(offsets) else {}
        stated = driver.default_limits(configs) | reach | stated | {"driver": driver.name}
    if stated:
        (twin / LIMITS_FILE).write_text(yaml.safe_dump(stated, sort_keys=False), encoding="utf-8")
    if driver is None:
        return f"Lab time is priced as for Qblox. For others, set `driver` in {LIMITS_FILE}."
    origin = LIMITS_FILE if limits.driver else "the kinds of its configs"
    return f"Limits and lab time are those of {driver.title}, going by {origin}."
