version: 1
seed: 21
qubits:
  '0':
    frequency: 6.32885 GHz
    anharmonicity: -235.5 MHz
    rabi_frequency: 274.6 MHz
    q_sign: -1
    t1: 32.7 us
    t2: 36.3 us
    slow_noise: 14.84 kHz
    flux_noise: 2.0e-05
    wander: 10 kHz
    thermal_population: 0.012
    sweetspot: 0.213
    flux_per_volt: 0.799
    asymmetry: 0.14
    crosstalk:
      '1': 0.0142
    error_0: 0.003
    resonator:
      frequency: 7.305235 GHz
      coupling: 58.4 MHz
      linewidth: 1.35 MHz
      critical_amplitude: 0.222
      phase: 2.854 rad
      noise: 0.001735
      time_of_flight: 276 ns
      ring_up: true
    flux_chain:
    - kind: tail
      amplitude: 0.02
      time: 120 ns
  '1':
    frequency: 5.4243 GHz
    anharmonicity: -221.8 MHz
    rabi_frequency: 151 MHz
    t1: 42.4 us
    t2: 47.3 us
    slow_noise: 7.91 kHz
    flux_noise: 2.0e-05
    wander: 12 kHz
    thermal_population: 0.018
    sweetspot: -0.168
    flux_per_volt: 0.671
    asymmetry: 0.25
    crosstalk:
      '0': -0.01
    error_0: 0.004
    resonator:
      frequency: 7.398929 GHz
      coupling: 110.4 MHz
      linewidth: 1.24 MHz
      critical_amplitude: 0.258
      phase: 1.846 rad
      noise: 0.002216
      time_of_flight: 276 ns
      ring_up: true
    flux_chain:
    - kind: tail
      amplitude: -0.015
      time: 80 ns
couplings:
  0-1:
    strength: 8.18 MHz
