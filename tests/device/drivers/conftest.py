import shutil

import pytest
from support import racks

from tuneloop.twin.chips import random_chip


@pytest.fixture(scope="session")
def _pair_template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template") / "pair"
    return random_chip(folder, 3, qubits=2, cz="rectangular", tuned=True, cz_tuned=True, t1=60e3)


@pytest.fixture
def pair(_pair_template, lab):
    """A twin's folder: two tuned qubits with long lives, and a tuned CZ."""
    return shutil.copytree(_pair_template, lab / "pair")


@pytest.fixture(scope="module")
def rack(_pair_template, tmp_path_factory):
    """Gives the connected device of that pair behind a driver. A module's tests share it."""
    chip = shutil.copytree(_pair_template, tmp_path_factory.mktemp("rack") / "pair")
    devices = {}

    def device(driver):
        if driver not in devices:
            devices[driver] = racks.connected(racks.racked(chip, driver))
        return devices[driver]

    yield device
    for each in devices.values():
        each.close()
