"""Synthetic sweeps with what real ones add: uneven feedlines, stray lines and faint branches.

Each kind is named after its protocol, and then after its flaw.
"""

import numpy as np

from benchmarks.synthetic_sweeps import GHZ, MHZ, US, Case, lorentzian
from tuneloop.protocols.sweep import Sweep


def _resonator(c, background, centre=None):
    frequency = 7 * GHZ + np.linspace(-20, 20, 201) * MHZ
    centre = 7 * GHZ + (c.between(-16, 16) if centre is None else centre) * MHZ
    iq = c.feedline(frequency, centre, c.between(0.6, 1.6) * MHZ)
    sweep = Sweep.on_grid(iq * background(np.linspace(-1, 1, 201)), frequency=frequency)
    return Case(sweep, {"frequency": centre})


def curved_feedline(c):
    top, fall = c.between(-0.6, 0.6), c.between(0.1, 0.5)
    return _resonator(c, lambda along: np.exp(-fall * (along - top) ** 2))


def rippled_feedline(c):
    size, periods, phase = c.between(0.02, 0.12), c.between(0.7, 4), c.between(0, 7)
    return _resonator(c, lambda along: 1 + size * np.cos(np.pi * periods * along + phase))


def dip_near_the_edge(c):
    return _resonator(c, np.ones_like, centre=c.sign() * c.between(18.5, 19.3))


def dip_and_spike(c):
    gain = np.ones(201)
    gain[c.rng.integers(201)] = c.rng.choice([0.1, 2])
    return _resonator(c, lambda along: gain)


def line_and_spike(c):
    frequency = 5 * GHZ + np.linspace(-30, 30, 121) * MHZ
    centre = 5 * GHZ + c.between(-22, 22) * MHZ
    excited = lorentzian(frequency, centre, c.between(2, 6) * MHZ) / 2
    excited[c.rng.integers(121)] = c.between(0.3, 1)
    return Case(c.qubit(excited, frequency=frequency), {"frequency": centre})


def line_and_two_photon_line(c):
    frequency = 5 * GHZ + np.linspace(-200, 60, 261) * MHZ
    centre, width = 5 * GHZ + c.between(-30, 30) * MHZ, c.between(8, 20) * MHZ
    lower = lorentzian(frequency, centre - c.between(90, 150) * MHZ, c.between(0.1, 0.4) * width)
    excited = lorentzian(frequency, centre, width) + c.between(0.3, 1.1) * lower
    return Case(c.qubit(excited, frequency=frequency), {"frequency": centre})


def beating_fringes(c):
    """The qubit jumps between two frequencies, as it does with the parity of its charge."""
    delay, mean = np.linspace(0, 20, 121) * US, c.between(0.5, 1.2) * MHZ
    tones = mean + c.between(0.01, 0.08) * MHZ * np.array([[-1], [1]])
    fringe = np.cos(2 * np.pi * tones * delay / GHZ).mean(axis=0)
    excited = (1 + np.exp(-delay / (c.between(8, 25) * US)) * fringe) / 2
    return Case(c.qubit(excited, delay=delay), {"fringe_frequency": mean})


def punchout_cut_short(c):
    amplitude, frequency = np.linspace(0.02, 0.3, 8), 7 * GHZ + np.linspace(-8, 8, 101) * MHZ
    bare, shift = 7 * GHZ + c.between(-2, 2) * MHZ, c.sign() * c.between(2, 4) * MHZ
    centre = bare + shift / (1 + (amplitude[:, None] / c.between(0.24, 0.32)) ** 6)
    iq = c.feedline(frequency, centre, c.between(1, 2) * MHZ, 0.1 / amplitude[:, None])
    sweep = Sweep.on_grid(iq * amplitude[:, None], amplitude=amplitude, frequency=frequency)
    return Case(sweep, {"frequency": bare + shift})


def _stray_line(c, bias, frequency, height):
    """A spur that stays put, or a defect that moves a little with the bias."""
    along = (bias[:, None] - bias.mean()) / np.ptp(bias)
    place = c.between(0.1, 0.9) + c.rng.choice([0, 1]) * c.between(-0.4, 0.4) * along
    return height * lorentzian(frequency, frequency[0] + np.ptp(frequency) * place, 3 * MHZ)


def arc_with_stray_lines(c):
    bias, frequency = np.linspace(-0.08, 0.08, 31), 5 * GHZ + np.linspace(-150, 20, 141) * MHZ
    spot, top = c.between(-0.03, 0.03), 5 * GHZ + c.between(-10, 10) * MHZ
    arc = top - c.between(6, 14) * GHZ * (bias[:, None] - spot) ** 2
    lines = lorentzian(frequency, arc, c.between(4, 7) * MHZ)
    lines += c.between(0, 0.7) * lorentzian(frequency, arc - 105 * MHZ, 2 * MHZ)
    lines += _stray_line(c, bias, frequency, c.between(0.4, 1.3))
    sweep = c.qubit(0.7 * lines, bias=bias, frequency=frequency)
    return Case(sweep, {"sweetspot": spot, "frequency": top})


def _crossing(c, coupling, faint):
    """The swept qubit's arc meets a level. The more a branch is like that level, the fainter."""
    bias, frequency = np.linspace(0.17, 0.23, 41), 5 * GHZ + np.linspace(-50, 50, 101) * MHZ
    crossing, level = c.between(0.19, 0.21), 5 * GHZ + c.between(-10, 10) * MHZ
    half = -c.between(4, 8) * GHZ * (bias[:, None] ** 2 - crossing**2) / 2
    split, seen = np.hypot(half, coupling) + 1, c.sign()
    lines = _stray_line(c, bias, frequency, c.between(0.3, 1))
    for side in (-1, 1):
        share = (1 + seen * side * half / split) / 2
        lines = lines + np.maximum(share**faint, 0.3 * (not coupling)) * lorentzian(
            frequency, level + half + side * split, 3 * MHZ
        )
    sweep = c.qubit(lines, bias=bias, frequency=frequency)
    return Case(sweep, {"coupling": coupling, "bias": crossing})


def crossing_with_stray_line(c):
    """Without a coupling, as `dead` makes it, the lines are still there and simply cross."""
    uncoupled, c.dead = c.dead, False
    return _crossing(c, 0 if uncoupled else c.between(5, 12) * MHZ, faint=c.between(1, 1.5))


def rabi_just_past_its_turn(c):
    pi = c.between(0.1, 0.7)
    amplitude = np.linspace(0, pi * c.between(1.25, 1.5), 51)
    excited = np.sin(np.pi / 2 * amplitude / pi) ** 2
    return Case(c.qubit(excited, amplitude=amplitude), {"pi_amplitude": pi})


def drag_with_odd_trains(c):
    beta, repeats = np.linspace(-0.4, 0.1, 51), np.array([1, 7, 13])
    best = c.between(-0.3, 0)
    swing = np.cos(c.between(4, 7) * repeats[:, None] * (beta - best))
    return Case(c.qubit((1 - swing) / 2, repeats=repeats, beta=beta), {"beta": best})


def _with_calibration_points(c, population_at, truth):
    states = [[0, 1], [0, 0, 1, 1]][c.rng.integers(2)]
    delay = 2.5 * US * np.arange(50 + len(states))
    return Case(c.qubit(np.append(population_at(delay[:50]), states), delay=delay), truth)


def t1_with_calibration_points(c):
    time = c.between(15, 60) * US
    return _with_calibration_points(c, lambda delay: np.exp(-delay / time), {"t1": time})


def echo_with_calibration_points(c):
    time, detuning = c.between(20, 45) * US, c.rng.choice([0, c.between(0.03, 0.06) * MHZ])

    def population_at(delay):
        return (1 - np.exp(-delay / time) * np.cos(2 * np.pi * detuning * delay / GHZ)) / 2

    return _with_calibration_points(c, population_at, {"t2_echo": time})


def ramsey_with_calibration_points(c):
    time, detuning = c.between(30, 90) * US, c.between(0.02, 0.08) * MHZ

    def population_at(delay):
        return (1 + np.exp(-delay / time) * np.cos(2 * np.pi * detuning * delay / GHZ)) / 2

    return _with_calibration_points(c, population_at, {"fringe_frequency": detuning})


AWKWARD = {
    "resonator-spectroscopy, curved feedline": curved_feedline,
    "resonator-spectroscopy, rippled feedline": rippled_feedline,
    "resonator-spectroscopy, near the edge": dip_near_the_edge,
    "resonator-spectroscopy, a spike": dip_and_spike,
    "qubit-spectroscopy, a spike": line_and_spike,
    "qubit-spectroscopy, two-photon line": line_and_two_photon_line,
    "ramsey, beating": beating_fringes,
    "punchout, no bare plateau": punchout_cut_short,
    "qubit-flux, stray lines": arc_with_stray_lines,
    "avoided-crossing, stray line and faint branches": crossing_with_stray_line,
    "rabi, just past the turn": rabi_just_past_its_turn,
    "drag, odd trains": drag_with_odd_trains,
    "t1, calibration points": t1_with_calibration_points,
    "t2-echo, calibration points": echo_with_calibration_points,
    "ramsey, calibration points": ramsey_with_calibration_points,
}
