import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qibolab import Gaussian, IqConfig, Pulse, PulseSequence
from support.twin import (
    FREQUENCY,
    RABI,
    configs_of,
    levels,
    one_qubit,
    read,
    square,
    sweep,
    turn,
    virtual_z,
    wait,
)

from tuneloop.twin import Simulation
from tuneloop.twin.physics import propagators
from tuneloop.twin.physics.hamiltonian import frequency_at

HALF = np.pi / 2
angles = st.floats(-np.pi, np.pi)


@pytest.mark.parametrize("phase_sign", [1, -1])
@given(steps=st.lists(st.tuples(angles, angles, angles), min_size=1, max_size=6))
def test_pulses_and_virtual_zs_are_the_gates_that_qibolab_compiles_them_from(phase_sign, steps):
    from qibo import gates

    sequence, state = PulseSequence(), np.array([1, 0])
    for angle, phase, z in steps:
        sequence += turn(angle, phase) + virtual_z(-z)
        state = gates.RZ(0, z).matrix() @ gates.PRX(0, angle, phase).matrix() @ state
    model = one_qubit(levels=2).replace({"phase_sign": phase_sign})
    assert levels(model, sequence)[:2] == pytest.approx(abs(state) ** 2, abs=1e-8)


@pytest.mark.parametrize("detuning", [-3e6, 0, 8e6])
def test_rabi_oscillation_follows_the_textbook(detuning):
    model, drive, times = one_qubit(levels=2), square("0/drive", 0.05, 10), np.arange(0, 400, 37)
    hold = wait(0) + PulseSequence([("0/acquisition", wait(400)[0][1])])
    simulation = Simulation(
        model,
        configs_of(model, detuning),
        [drive + hold + read()],
        [[sweep("duration", times, drive[0][1])]],
    )
    speed = np.hypot(0.05 * RABI, detuning)
    expected = (0.05 * RABI / speed * np.sin(np.pi * speed * times * 1e-9)) ** 2
    assert next(iter(simulation.probabilities().values())) == pytest.approx(expected, abs=1e-8)


def test_relaxation_and_dephasing_have_their_times():
    model = one_qubit(levels=2, t1=30e3, t2=20e3)
    excited = [levels(model, turn(np.pi) + wait(t))[1] for t in (0, 30e3)]
    assert excited[1] / excited[0] == pytest.approx(np.exp(-1))
    assert contrast(model, wait(20e3)) / contrast(model, wait(0)) == pytest.approx(np.exp(-1))


def contrast(model, middle, configs=None):
    up, down = (levels(model, turn(HALF) + middle + turn(HALF, p), configs) for p in (0, np.pi))
    return abs(up[1] - down[1])


def decoupled(total, count, phases=(HALF,)):
    sequence = PulseSequence()
    for n in range(count):
        gap = wait(total / count / 2)
        sequence += gap + turn(np.pi, phases[n % len(phases)]) + gap
    return sequence


def test_slow_noise_gives_a_gaussian_ramsey_that_echoes_and_trains_undo():
    model = one_qubit(levels=2, slow_noise=30e3, noise_time=2e5)
    sigma, total = 2e-9 * np.pi * 30e3, 40e3
    assert contrast(model, wait(5e3)) == pytest.approx(np.exp(-((sigma * 5e3) ** 2) / 2), abs=0.005)
    assert contrast(model, wait(total)) < 1e-6
    for count in (1, 2, 8):
        exponent = sigma**2 * total**3 / (12 * 2e5 * count**2)
        assert -np.log(contrast(model, decoupled(total, count))) == pytest.approx(exponent, rel=0.1)
    xy4 = contrast(model, decoupled(total, 4, (0, HALF)))
    assert xy4 == pytest.approx(contrast(model, decoupled(total, 4)))


def test_two_half_turns_refocus_like_one_full_turn():
    model, gap = one_qubit(levels=2, slow_noise=30e3), wait(8e3)
    split = contrast(model, gap + turn(HALF) + turn(HALF) + gap)
    assert split == pytest.approx(contrast(model, gap + turn(np.pi) + gap), abs=1e-3)
    assert split > 0.8


def test_flux_noise_dephases_only_away_from_the_sweet_spot():
    model = one_qubit(levels=2, flux_noise=5e-5)
    away = configs_of(model)
    away["0/flux"] = away["0/flux"].model_copy(update={"offset": 0.1})
    away["0/drive"] = IqConfig(frequency=float(frequency_at(model.qubits["0"], 0.1)))
    assert contrast(model, wait(5e3)) > 0.999
    assert contrast(model, wait(5e3), away) < 0.1


@pytest.mark.parametrize(
    ("prepare", "amplitude", "line"),
    [(PulseSequence(), 0.002, 0), (PulseSequence(), 0.08, -110e6), (turn(np.pi), 0.002, -220e6)],
    ids=["0-1", "two-photon", "1-2"],
)
def test_a_long_drive_finds_each_line(prepare, amplitude, line):
    model = one_qubit(t1=20e3, t2=2e3)
    offsets = np.linspace(-5e6, 5e6, 101)
    sweeper = sweep("frequency", FREQUENCY + line + offsets, "0/drive12")
    found = levels(model, prepare | square("0/drive12", amplitude, 1500), sweepers=[[sweeper]])
    signal = found[:, 2 if line else 1]
    assert offsets[signal.argmax()] == pytest.approx(0, abs=3e5)
    assert signal.max() > 10 * signal[0]


def test_a_long_shaped_pulse_is_coarsened_without_a_visible_change(monkeypatch):
    model = one_qubit(t1=2e4)
    pulse = Pulse(duration=3000, amplitude=0.02, envelope=Gaussian(rel_sigma=0.2))
    results = []
    for limit in (400, 10_000):
        monkeypatch.setattr(propagators, "_EXACT_SAMPLES", limit)
        monkeypatch.setattr(propagators, "_CACHE", propagators.MatrixCache(10**6))
        results.append(levels(model, PulseSequence([("0/drive", pulse)]), configs_of(model, 3e5)))
    assert 0 < abs(results[0] - results[1]).max() < 2e-4


def test_a_flux_pulse_under_a_drive_moves_the_line_like_an_offset():
    model = one_qubit(t1=3e3, t2=2e3)
    moved = float(frequency_at(model.qubits["0"], 0.1))
    sweepers = [[sweep("frequency", moved + np.linspace(-2e6, 2e6, 5), "0/drive")]]
    drive = square("0/drive", 0.01, 2000)
    pulsed = levels(model, drive + square("0/flux", 0.1, 2000), sweepers=sweepers)
    biased = levels(model, drive, sweepers=[*sweepers, [sweep("offset", [0.1], "0/flux")]])
    assert pulsed == pytest.approx(biased[:, 0], abs=1e-7)
    assert pulsed[2, 1] > 0.2


def test_two_tones_at_once_add_up():
    model = one_qubit()
    configs = configs_of(model, 4e6)
    configs["0/drive12"] = configs["0/drive"]
    second = PulseSequence([("0/drive12", turn(1.0, 0.4)[0][1])])
    both = levels(model, turn(HALF) | (turn(1.0, 0.4) + second) | turn(HALF, 1), configs)
    summed = levels(model, turn(HALF) + turn(2.0, 0.4) + turn(HALF, 1), configs)
    assert both == pytest.approx(summed, abs=1e-7)


def test_sweeps_equal_the_sequences_written_out():
    model = one_qubit(t1=5e3, t2=4e3, slow_noise=1e5)

    def build(amplitude=1.0, phase=0.0, z=0.0, gap=0):
        middle = turn(amplitude, phase) + wait(gap) + virtual_z(z)
        late = PulseSequence([("0/acquisition", wait(1000)[0][1])])
        return turn(HALF) + middle + turn(HALF) + late + read()

    sequence, unit = build(), turn(1.0)[0][1].amplitude
    _, pulse, gap, z = (each for _, each in sequence[:4])
    sweepers = [
        [sweep("amplitude", [unit, 2 * unit], pulse), sweep("relative_phase", [0.3, 2], pulse)],
        [sweep("duration", [8, 300, 700], gap), sweep("phase", [1, 2, -1], z)],
        [sweep("frequency", [FREQUENCY - 1e6, FREQUENCY + 2e6], "0/drive")],
    ]
    (swept,) = Simulation(model, configs_of(model), [sequence], sweepers).probabilities().values()
    assert swept.shape == (2, 3, 2)
    for i, j, k in np.ndindex(swept.shape):
        one = build((1, 2)[i], (0.3, 2)[i], (1, 2, -1)[j], (8, 300, 700)[j])
        simulation = Simulation(model, configs_of(model, (-1e6, 2e6)[k]), [one])
        assert swept[i, j, k] == pytest.approx(next(iter(simulation.probabilities().values())))


def test_a_second_measurement_starts_from_the_first_one_s_outcome():
    model = one_qubit(levels=2)
    sequence = turn(HALF) | read() | turn(np.pi) | read() | turn(HALF) | read()
    simulation = Simulation(model, configs_of(model), [sequence])
    shots = simulation.sample(2000, np.random.default_rng(0), classified=True, averaged=False)
    first, second, third = shots.values()
    assert (first != second).all()
    assert [first.mean(), (second == third).mean()] == pytest.approx([0.5, 0.5], abs=0.04)


def test_a_simulation_moves_to_another_model_and_leaves_the_first_as_it_was():
    model, sequences = one_qubit(), [(turn(HALF) + wait(100) + turn(HALF)) | read()]
    other = model.replace({"qubits.0.frequency": FREQUENCY + 1e6, "qubits.0.error_1": 0.1})
    first = Simulation(model, configs_of(model), sequences)
    before, moved = first.probabilities(), first.on(other).probabilities()
    assert moved == Simulation(other, configs_of(model), sequences).probabilities() != before
    assert first.probabilities() == before
    with pytest.raises(ValueError, match="afresh"):
        first.on(model.replace({"sampling_rate": 2}))
