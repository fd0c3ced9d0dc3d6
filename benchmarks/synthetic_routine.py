"""Textbook sweeps for the protocols of drive, readout and flux. See synthetic_sweeps.py."""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr

from benchmarks.synthetic_sweeps import GHZ, MHZ, US, Case
from tuneloop.protocols.sweep import Sweep

_AXES = np.array([0, 2, 4]) * np.pi / 3
_ALLXY = "II XX YY XY YX xI yI xy yx xY yX Xy Yx xX Xx yY Yy XI YI xx yy"


def _as_rows(sweep, **columns):
    return sweep.with_columns(**{name: np.asarray(each, float) for name, each in columns.items()})


def allxy(c):
    excess, phase = c.between(-0.1, 0.1), c.between(-0.15, 0.15)
    paulis = {"x": [[0, 1], [1, 0]], "y": [[0, -1j], [1j, 0]]}
    pulses = {"I": np.eye(2)}
    for letter, pauli in paulis.items():
        for name, size in ((letter, 1), (letter.upper(), 2)):
            turn = size * np.pi / 2 * (1 + excess) * np.array(pauli)
            pulses[name] = expm(-0.5j * (turn + size**2 * phase * np.diag([1, -1])))
    excited = [abs((pulses[b] @ pulses[a])[1, 0]) ** 2 for a, b in _ALLXY.split()]
    truth = {"over_rotation": excess, "phase_error": phase, "pi_phase_error": 4 * phase}
    return Case(c.qubit(np.array(excited), pair=np.arange(21)), truth)


def rabi_frequency(c):
    qubit, rate = 5 * GHZ + c.between(-12, 12) * MHZ, c.between(100, 300) * MHZ
    amplitude, frequency = np.linspace(0, 0.04, 16), 5 * GHZ + np.linspace(-20, 20, 41) * MHZ
    driven = rate * amplitude[:, None]
    whole = np.hypot(driven, frequency - qubit)
    excited = (driven / whole * np.sin(np.pi * whole * 250e-9)) ** 2
    sweep = c.qubit(excited, duration=[250], amplitude=amplitude, frequency=frequency)
    return Case(sweep, {"frequency": qubit, "rabi_frequency": rate})


def rabi_12(c):
    pi, amplitude = c.between(0.07, 0.14), np.linspace(0, 0.35, 41)
    raised = np.sin(np.pi / 2 * amplitude / pi) ** 2
    return Case(c.qubit(raised, amplitude=amplitude), {"pi_amplitude": pi})


def qutrit_classify(c):
    centres = np.array([0, 1, c.between(0.5, 1) + 0.6j]) * (not c.dead)
    turn = c.turn()
    shots = centres[:, None] + c.between(0.1, 0.3) * c.noise((3, 1000))
    blur = np.std(shots.real[0])
    many = centres[:, None] + blur * c.noise((3, 20_000))
    right = np.abs(many[..., None] - centres).argmin(axis=-1) == np.arange(3)[:, None]
    sweep = Sweep.on_grid(shots * turn, state=range(3), shot=range(1000))
    return Case(sweep, {"qutrit_fidelity": right.mean()})


def thermal_population(c):
    thermal, moved = c.between(0, 0.08), c.between(0.7, 1)
    flipped = np.tile([0, 0, 0, 1], 4)[:, None]
    # Level 2 reads as 1 here, and the last pulse swaps the levels 0 and 1.
    in_1 = np.where(flipped, 1 - thermal, thermal)
    reads_one = 1 - in_1 * (1 - moved * np.array([0, 1]))
    sweep = c.qubit(reads_one, flipped=flipped.ravel(), raised=[0, 1])
    return Case(sweep, {"thermal_population": thermal})


def leakage_rb(c):
    leakage, decay = 10 ** c.between(-4.5, -3), c.between(0, 2e-3)
    step = np.array([[1 - leakage, 2 * leakage + decay], [leakage, 1 - 2 * leakage - decay]])
    leaked = np.linalg.matrix_power(step, 200)[1, 0]
    depth, state = np.repeat([0, 200, 0], [12, 12, 4]), [*[0, 1] * 12, 2, 2, 2, 2]
    sweep = c.qubit(1 - np.repeat([0, leaked, 1], [12, 12, 4]), decay=[decay], depth=depth)
    return Case(_as_rows(sweep, state=state), {"leakage_per_clifford": leakage})


def confusion_matrix(c):
    errors = c.between(0.01, 0.1, (2, 2)) if not c.dead else np.full((2, 2), 0.5)
    matrix = np.kron(*([[1 - e0, e0], [e1, 1 - e1]] for e0, e1 in errors))
    counts = c.rng.multinomial(1000, matrix)
    return Case(Sweep.of_counts(counts), {"group_fidelity": np.trace(matrix) / 4})


def readout_disturbance(c):
    flips, decays = c.between(0, 0.03), c.between(0.01, 0.05)
    steps = [[[1 - up, up + decays], [up, 1 - up - decays]] for up in (0, flips)]
    after = [np.linalg.matrix_power(step, 4)[1] for step in steps]
    excited = c.rng.random((3, 2, 3000)) < np.array([[0, 1], *after])[..., None]
    shots = excited * (not c.dead) + c.between(0.15, 0.35) * c.noise(excited.shape)
    sweep = Sweep.on_grid(shots * c.turn(), readouts=[0, 4, 4], state=[0, 1], shot=range(3000))
    truth = {"disturbance": flips, "flip_0": flips, "qnd_fidelity": 1 - flips - decays / 2}
    return Case(_as_rows(sweep, probed=np.repeat([0, 0, 1], 6000)), truth)


def time_of_flight(c):
    time, flight = 28 + np.arange(1000), round(c.between(100, 500))
    since = np.maximum(time - flight, 0)
    signal = (time >= flight) * (1 - c.between(0, 0.5) * -np.expm1(-since / 300)) * (not c.dead)
    trace = signal + c.between(0.2, 0.7) * c.noise(1000) + c.noise(())
    return Case(Sweep.on_grid(trace * c.turn(), time=time), {"time_of_flight": flight})


def readout_weights(c):
    time = np.arange(800)
    apart = -np.expm1(-time / c.between(100, 400))
    traces = np.outer([0, not c.dead], apart) + c.between(0.1, 0.4) * c.noise((2, 800))
    sweep = Sweep.on_grid((traces + c.noise(())) * c.turn(), state=[0, 1], time=time)
    return Case(sweep, {"snr_gain": np.sqrt(np.mean(apart**2)) / apart.mean()})


def resonator_flux(c):
    bias, frequency = np.linspace(-0.45, 0.45, 25), 7 * GHZ + np.linspace(-12, 12, 61) * MHZ
    spot, flux = c.between(-0.15, 0.15), c.between(0.5, 0.9)
    qubit = 5.7 * GHZ * (0.04 + 0.96 * np.cos(np.pi * flux * (bias - spot)) ** 2) ** 0.25
    centre = 6.997 * GHZ + (c.between(70, 100) * MHZ) ** 2 / (7.2 * GHZ - qubit)
    response = c.feedline(frequency, centre[:, None], c.between(1.2, 2) * MHZ)
    return Case(Sweep.on_grid(response, bias=bias, frequency=frequency), {"sweetspot": spot})


def flux_crosstalk(c):
    felt, distance = c.between(-0.03, 0.03, 2), c.between(-0.01, 0.01, 2)
    bias, ends, tones = np.linspace(-0.1, 0.1, 81), np.array([-0.2, 0.2]), np.array([-30e6, -15e6])
    parts = []
    for member in (0, 1):
        away = distance[member] + felt[member] * ends[:, None] + bias
        detuning = -c.between(6, 8) * GHZ * away**2 - tones[:, None]
        parts.append(0.9 / (1 + (detuning / (3 * MHZ)) ** 2))
    sweep = c.qubit(np.array(parts), member=[0, 1], source_bias=ends, bias=bias)
    detunings = np.where(sweep["source_bias"] < 0, *tones)
    truth = {"crosstalk_0_from_1": felt[0], "crosstalk_1_from_0": felt[1]}
    sweep = _as_rows(sweep, source=1 - sweep["member"], detuning=detunings)
    return Case(sweep, truth | {"distance_0": distance[0]})


def cryoscope(c):
    tail, time = c.sign() * c.between(0.005, 0.04), c.between(30, 300)
    detuning = c.between(0.15, 0.3)
    lengths = np.unique([6, 7, *np.rint(np.geomspace(6, 1000, 26))[2:]])
    rows = [(0, 0, 0), (0, 0, np.pi), *itertools.product([1], lengths, [0, np.pi / 2])]
    amplitude, duration, axis = np.array(rows).T
    area = duration - 2 * tail * time * np.expm1(-duration / time)
    area -= tail**2 * time / 2 * np.expm1(-2 * duration / time)
    sweep = c.qubit((1 + np.cos(2 * np.pi * detuning * area - axis)) / 2, duration=duration)
    truth = {"tail_1_amplitude": tail, "tail_1_time": time}
    return Case(_as_rows(sweep, amplitude=amplitude, axis=axis), truth)


def _echoes(c, zz, longest, points, **bias):
    delay = np.rint(32 + longest * np.linspace(0, 1, points) ** 1.8)
    phase = np.pi * 1e-9 * np.multiply.outer(np.outer(zz, [1, -1]), delay)[:, :, None]
    fringe = np.exp(-delay / (c.between(25, 60) * US)) * np.cos(phase - _AXES[:, None])
    return c.qubit((1 - fringe) / 2, **bias, spectator=[0, 1], axis=_AXES, delay=delay)


def readout_amplitude(c):
    """The blobs part in proportion to the probe, until it begins to knock the qubit down."""
    amplitude, shots = np.linspace(0.02, 0.18, 9), 500
    distance = c.between(15, 40) * amplitude
    decayed = c.between(0, 0.05) + 0.9 / (1 + (c.between(0.1, 0.16) / amplitude) ** 10)
    stays = c.rng.random((shots, 9)) > decayed
    excited = np.array([np.zeros((shots, 9)), stays]) * (not c.dead)
    iq = (distance * excited + c.noise(excited.shape) + 5 * c.noise(())) * c.turn()
    fidelity = 0.5 + (1 - decayed) * (ndtr(distance / 2) - 0.5)
    sweep = Sweep.on_grid(iq, state=[0, 1], shot=np.arange(shots), amplitude=amplitude)
    return Case(sweep, {"assignment_fidelity": fidelity.max()})


def zz(c):
    shift = c.sign() * 10 ** c.between(3, 6.3)
    return Case(_echoes(c, shift, 20 * US, 16), {"zz": shift})


def coupler_off(c):
    bias, zero = np.linspace(-0.1, 0.1, 9), c.between(-0.04, 0.04)
    shift = c.sign() * c.between(1, 3) * MHZ * (bias - zero) * (1 + 3 * bias)
    return Case(_echoes(c, shift, 12 * US, 10, bias=bias), {"bias": zero})


ROUTINE = {
    draw.__name__.replace("_", "-"): draw
    for draw in (
        *(allxy, rabi_frequency, rabi_12, qutrit_classify, thermal_population, leakage_rb),
        *(confusion_matrix, readout_disturbance, time_of_flight, readout_weights),
        readout_amplitude,
        *(resonator_flux, flux_crosstalk, cryoscope, zz, coupler_off),
    )
}
