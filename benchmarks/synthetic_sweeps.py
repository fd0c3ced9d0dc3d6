"""Sweeps drawn from textbook formulas with random realistic parameters, and their true values.

The formulas are written out here, apart from the fits' own models, so that each checks the other.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from tuneloop.protocols.sweep import Sweep

GHZ, MHZ, US = 1e9, 1e6, 1e3


@dataclass(frozen=True)
class Case:
    sweep: Sweep
    truth: dict[str, float]


class Chance:
    """Random parameters and readout. With `dead`, the readout returns noise and nothing else."""

    def __init__(self, seed, dead=False):
        self.rng = np.random.default_rng(seed)
        self.between = self.rng.uniform
        self.dead = dead

    def sign(self):
        return self.rng.choice([-1, 1])

    def noise(self, shape):
        return self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)

    def turn(self):
        return 10 ** self.between(-4, 1) * np.exp(2j * np.pi * self.rng.random())

    def qubit(self, population, **axes):
        """A population as classified shots or as averaged IQ, at random."""
        shots = int(self.between(200, 1000))
        population = np.clip(population, 0, 1) * (not self.dead)
        if self.rng.random() < 0.5:
            low, high = self.between(0.01, 0.12), self.between(0.8, 0.98)
            counts = self.rng.binomial(shots, low + (high - low) * population)
            return Sweep.on_grid(counts / shots, **axes)
        excited = self.rng.binomial(shots, population) / shots
        blur = self.between(0.15, 0.5) / np.sqrt(shots) * self.noise(population.shape)
        return Sweep.on_grid((excited + blur + self.noise(())) * self.turn(), **axes)

    def feedline(self, frequency, centre, width, weaker=1.0):
        """A notch behind a cable, on a tilted background."""
        along = (frequency - frequency.mean()) / np.ptp(frequency)
        dip = self.between(0.4, 0.9) * np.exp(1j * self.between(-0.1, 0.1)) * (not self.dead)
        notch = 1 - dip / (1 + 2j * (frequency - centre) / width)
        cable = (1 + self.between(-0.1, 0.1) * along) * np.exp(1j * self.between(-20, 20) * along)
        blur = self.between(0.003, 0.02) * weaker * self.noise(notch.shape)
        return (notch * cable + blur) * self.turn()


def resonator_spectroscopy(c):
    frequency = 7 * GHZ + np.linspace(-10, 10, 121) * MHZ
    centre, width = 7 * GHZ + c.between(-6, 6) * MHZ, c.between(0.6, 3) * MHZ
    sweep = Sweep.on_grid(c.feedline(frequency, centre, width), frequency=frequency)
    return Case(sweep, {"frequency": centre})


def punchout(c):
    amplitude, frequency = np.linspace(0.02, 0.6, 15), 7 * GHZ + np.linspace(-10, 10, 81) * MHZ
    bare, shift = 7 * GHZ + c.between(-2, 2) * MHZ, c.sign() * c.between(1.5, 4) * MHZ
    centre = bare + shift / (1 + (amplitude[:, None] / c.between(0.18, 0.35)) ** 6)
    iq = c.feedline(frequency, centre, c.between(1, 2.5) * MHZ, 0.1 / amplitude[:, None])
    sweep = Sweep.on_grid(iq * amplitude[:, None], amplitude=amplitude, frequency=frequency)
    return Case(sweep, {"frequency": bare + shift})


def dispersive_shift(c):
    frequency = 7 * GHZ + np.linspace(-8, 8, 81) * MHZ
    chi = c.sign() * c.between(0.2, 1.5) * MHZ
    centres = 7 * GHZ + c.between(-2, 2) * MHZ + np.array([[-chi], [chi]])
    iq = c.feedline(frequency, centres, c.between(1, 2.5) * MHZ)
    return Case(Sweep.on_grid(iq, state=[0, 1], frequency=frequency), {"chi": chi})


def classify(c):
    distance, decayed, shots = c.between(1.5, 6), c.between(0, 0.08), 2000
    excited = np.array([np.zeros(shots), c.rng.random(shots) > decayed]) * (not c.dead)
    iq = (distance * excited + c.noise(excited.shape) + 5 * c.noise(())) * c.turn()
    fidelity = 0.5 + (1 - decayed) * (ndtr(distance / 2) - 0.5)
    sweep = Sweep.on_grid(iq, state=[0, 1], shot=np.arange(shots))
    return Case(sweep, {"assignment_fidelity": fidelity})


def lorentzian(frequency, centre, width):
    return 0.5 / (1 + (2 * (frequency - centre) / width) ** 2)


def qubit_spectroscopy(c):
    frequency = 5 * GHZ + np.linspace(-80, 80, 161) * MHZ
    centre = 5 * GHZ + c.between(-65, 65) * MHZ
    line = c.between(0.5, 1) * lorentzian(frequency, centre, c.between(2.5, 15) * MHZ)
    return Case(c.qubit(line, frequency=frequency), {"frequency": centre})


def qubit_flux(c):
    bias, frequency = np.linspace(-0.06, 0.06, 21), 5 * GHZ + np.linspace(-60, 20, 61) * MHZ
    spot, top = c.between(-0.025, 0.025), 5 * GHZ + c.between(-10, 10) * MHZ
    squid = np.sqrt(np.cos(np.pi * c.between(0.7, 1.3) * (bias[:, None] - spot)))
    line = lorentzian(frequency, (top + 220 * MHZ) * squid - 220 * MHZ, c.between(2.5, 6) * MHZ)
    return Case(
        c.qubit(line, bias=bias, frequency=frequency), {"sweetspot": spot, "frequency": top}
    )


def rabi(c):
    amplitude, pi = np.linspace(0, 0.8, 41), c.between(0.08, 0.35)
    swing = np.cos(np.pi * amplitude / pi) * np.exp(-c.between(0, 0.5) * amplitude)
    return Case(c.qubit((1 - swing) / 2, amplitude=amplitude), {"pi_amplitude": pi})


def ramsey(c):
    runs = [(0.25 * MHZ, 16 + 516 * np.arange(32)), (2.5 * MHZ, 16 + 36 * np.arange(19))]
    runs.append((10 * MHZ, 16 + 8 * np.arange(10)))
    rows = [
        (side * offset, delay) for offset, delays in runs for side in (-1, 1) for delay in delays
    ]
    offset, delay = np.array(rows).T
    detuning, t2 = c.between(-8, 8) * MHZ, c.between(5, 30) * US
    turns = (detuning - offset) * (delay + 25) / GHZ
    fringe = np.cos(2 * np.pi * turns) * np.exp(-((delay / t2) ** c.rng.choice([1, 2])))
    sweep = c.qubit((1 + fringe) / 2, delay=delay)
    return Case(Sweep({**sweep.columns, "offset": offset}), {"detuning": detuning})


def flipping(c):
    amplitude, flips = np.linspace(0.17, 0.23, 25), np.array([1, 3, 9, 21])
    pi = 0.2 * c.between(0.89, 1.11)
    fade = np.exp(-flips[:, None] * c.between(0, 0.02))
    swing = fade * np.cos(np.pi * flips[:, None] * amplitude / pi)
    return Case(c.qubit((1 - swing) / 2, flips=flips, amplitude=amplitude), {"pi_amplitude": pi})


def drag(c):
    beta, repeats = np.linspace(-1.5, 1.5, 17), np.array([2, 4, 12])
    best = c.between(-1, 1)
    swing = np.cos(c.between(0.1, 0.4) * repeats[:, None] * (beta - best))
    swing *= np.exp(-repeats[:, None] * c.between(0, 0.02))
    return Case(c.qubit((1 - swing) / 2, repeats=repeats, beta=beta), {"beta": best})


def t1(c):
    delay, time = np.linspace(16, 120 * US, 40), c.between(8, 70) * US
    return Case(c.qubit(np.exp(-delay / time), delay=delay), {"t1": time})


def _dephasing(c, name):
    delay, time = np.linspace(32, 120 * US, 40), c.between(12, 55) * US
    decay = np.exp(-((delay / time) ** c.rng.choice([1, 2])))
    return Case(c.qubit((1 - decay) / 2, delay=delay), {name: time})


def avoided_crossing(c):
    bias, frequency = np.linspace(0.18, 0.22, 31), 5 * GHZ + np.linspace(-50, 50, 81) * MHZ
    coupling, crossing = c.between(5, 15) * MHZ, c.between(0.194, 0.206)
    half = c.sign() * c.between(2, 5) * GHZ * (bias[:, None] - crossing) / 2
    split, level = np.hypot(half, coupling), 5 * GHZ + c.between(-10, 10) * MHZ
    lines = sum(
        (1 - side * half / split) / 2 * lorentzian(frequency, level + half + side * split, 4 * MHZ)
        for side in (-1, 1)
    )
    sweep = c.qubit(lines, bias=bias, frequency=frequency)
    return Case(sweep, {"coupling": coupling, "bias": crossing})


def chevron(c):
    amplitude, duration = np.linspace(0.19, 0.21, 21), np.arange(4, 84, 4)
    coupling, resonance = c.between(8, 20) * MHZ, c.between(0.194, 0.206)
    detuning = c.between(4, 10) * GHZ * (amplitude[:, None] ** 2 - resonance**2) / 0.4
    speed = np.hypot(2 * coupling, detuning)
    swapped = (
        2 * coupling / speed * np.sin(np.pi * speed * (duration - c.between(0, 3)) / GHZ)
    ) ** 2
    sweep = c.qubit(swapped, amplitude=amplitude, duration=duration)
    return Case(sweep, {"amplitude": resonance, "coupling": coupling})


def virtual_z(c):
    angle = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    conditional, own = np.pi + c.between(-0.3, 0.3), c.between(-3, 3, size=(2, 1, 1, 1))
    gates, control = np.arange(2)[:, None, None], np.arange(2)[:, None]
    fringe = np.cos(angle + gates * (own + control * conditional))
    sweep = c.qubit((1 + fringe) / 2, member=[0, 1], gates=[0, 1], control=[0, 1], angle=angle)
    return Case(sweep, {"conditional_phase": conditional})


def _counts(c, excited, shots):
    low, high = c.between(0.01, 0.12), c.between(0.8, 0.98)
    ones = c.rng.binomial(shots, low + (high - low) * (0.5 + (excited - 0.5) * (not c.dead)))
    return np.column_stack([shots - ones, ones])


def rb(c):
    error, depths = 10 ** c.between(-3.5, -2.2), np.array([1, 9, 27, 81, 243, 729])
    left = (1 - 2 * error) ** np.repeat(depths, 20)
    counts = _counts(c, (1 - left * (-1) ** np.arange(len(left))) / 2, 50).reshape(-1, 20, 2)
    parts = [Sweep.of_counts(table, depth=n) for n, table in zip(depths, counts, strict=True)]
    return Case(Sweep.joined(*parts), {"error_per_clifford": error})


def state_tomography(c):
    bloch = c.rng.normal(size=3)
    bloch *= c.between(0.5, 1) / np.linalg.norm(bloch)
    counts = _counts(c, np.array([*(1 - bloch) / 2, 0, 1]), 1000)
    return Case(Sweep.of_counts(counts), dict(zip("XYZ", bloch, strict=True)))


def process_tomography(c):
    stray, shrink = c.sign() * c.between(0.05, 0.3), c.between(0.9, 1)
    gate = Rotation.from_rotvec([0, 0, stray]) * Rotation.from_rotvec([np.pi / 2, 0, 0])
    outputs = shrink * gate.apply([[0, 0, 1], [0, 0, -1], [1, 0, 0], [0, 1, 0]])
    counts = _counts(c, np.array([*(1 - outputs.ravel()) / 2, 0, 1]), 1000)
    fidelity = 1 / 2 + shrink * (1 + 2 * np.cos(stray)) / 6
    return Case(Sweep.of_counts(counts), {"fidelity": fidelity, "angle_Z": stray})


def chsh_angles(c):
    visibility, phase = c.between(0.6, 1), c.between(-3, 3)
    second = np.linspace(0, 2 * np.pi, 12, endpoint=False) - np.pi / 4
    parity = visibility * np.cos(np.array([[0], [np.pi / 2]]) + second - phase).reshape(-1, 1)
    ideal = np.vstack([(1 + parity * [1, -1, -1, 1]) / 4, np.eye(4)])
    confusions = [[[1 - a, a], [b, 1 - b]] for a, b in c.between(0.01, 0.12, size=(2, 2))]
    read = np.full_like(ideal, 1 / 4) if c.dead else ideal @ np.kron(*confusions)
    sweep = Sweep.of_counts(c.rng.multinomial(1000, read))
    return Case(sweep, {"s": visibility * np.sqrt(8), "angle": phase})


def hamiltonian_tomography(c):
    duration = np.linspace(50, 500, 19)
    conditional = c.between(0.8, 3) * MHZ * np.exp(2j * np.pi * c.rng.random())
    z_rates = np.array([conditional.real, conditional.imag, c.between(-0.1, 0.1) * MHZ])
    i_rates = c.between(-1, 1, size=3) * [3 * MHZ, 3 * MHZ, 0.1 * MHZ]
    lasting = 2 * np.pi * (duration[:, None] - c.between(18, 24)) / GHZ
    turns = [Rotation.from_rotvec(lasting * (i_rates + side * z_rates)) for side in (1, -1)]
    bloch = np.array([turn.apply([0, 0, 1]).T for turn in turns])
    axes = {"ramps": [21.0], "control": [0, 1], "axis": [0, 1, 2], "duration": duration}
    names = [f"{name}_rate" for name in ("ix", "iy", "iz", "zx", "zy", "zz")]
    truth = dict(zip(names, [*i_rates, *z_rates], strict=True))
    return Case(c.qubit((1 - bloch[None]) / 2, **axes), truth)


CASES = {
    "resonator-spectroscopy": resonator_spectroscopy,
    "punchout": punchout,
    "dispersive-shift": dispersive_shift,
    "classify": classify,
    "qubit-spectroscopy": qubit_spectroscopy,
    "qubit-flux": qubit_flux,
    "rabi": rabi,
    "ramsey": ramsey,
    "flipping": flipping,
    "drag": drag,
    "t1": t1,
    "t2-echo": lambda c: _dephasing(c, "t2_echo"),
    "cpmg": lambda c: _dephasing(c, "t2"),
    "avoided-crossing": avoided_crossing,
    "chevron": chevron,
    "virtual-z": virtual_z,
    "rb": rb,
    "state-tomography": state_tomography,
    "process-tomography": process_tomography,
    "chsh-angles": chsh_angles,
    "hamiltonian-tomography": hamiltonian_tomography,
}
