import os

# Before numpy loads: the matrices are small, and BLAS threads only fight the test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import importlib.util
import random
import secrets
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SEEDED_STARTUP = Path(__file__).resolve().parent / "support" / "seeded"


@pytest.fixture(scope="session")
def shared_data():
    """The outside data: real platforms, emulator parameters and measured sweeps."""
    if SHARED_DATA.is_dir():
        return SHARED_DATA
    unavailable("the outside data is not in ../shared/data")


def unavailable(reason):
    """Skip for want of something, except in CI, which has to provide it."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """Every test works in an empty directory, with none of the user's settings."""
    for name in list(os.environ):
        if name.startswith(("TUNELOOP_", "QIBOLAB_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("TUNELOOP_REPORTS", "0")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(autouse=True)
def repeatable_default_seeds(request, monkeypatch):
    """A run that is given no seed draws one. Left to chance, a test would fail now and then."""
    source = f"{os.environ.get('TEST_SEED', 0)} {request.node.name}"
    monkeypatch.setattr(secrets, "randbelow", random.Random(source).randrange)
    np.random.seed(random.Random(source).getrandbits(32))  # Qibolab's `dummy` draws from it.
    monkeypatch.setenv("TEST_SEED", source)
    monkeypatch.setenv("PYTHONPATH", str(SEEDED_STARTUP), prepend=os.pathsep)


@pytest.fixture(scope="session")
def postgres_server():
    from support.postgres import find_programs, running_server

    if find_programs() is None:
        unavailable("PostgreSQL is not installed")
    with running_server() as server:
        yield server


@pytest.fixture
def postgres_url(postgres_server):
    """A new, empty database on a real PostgreSQL on loopback. The URL holds a password."""
    return postgres_server.new_database()


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None or importlib.util.find_spec("playwright") is None:
        unavailable("Chromium or playwright is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="session")
def _chip_template(tmp_path_factory):
    from tuneloop.twin.chips import random_chip

    folder = tmp_path_factory.mktemp("template") / "chip"
    return random_chip(folder, seed=7, qubits=2, amplitude_error=[0.05, -0.05], readout_error=0.03)


@pytest.fixture
def chip(_chip_template, lab):
    """A twin platform's folder: two qubits, their amplitudes 5% high and 5% low."""
    return Path(shutil.copytree(_chip_template, lab / "chip"))
