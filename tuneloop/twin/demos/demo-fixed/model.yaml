version: 1
seed: 11
zz_floor: 0 Hz
qubits:
  '0':
    frequency: 5.26005 GHz
    anharmonicity: -337.5 MHz
    rabi_frequency: 202.6 MHz
    t1: 56.2 us
    t2: 74.3 us
    slow_noise: 6.2 kHz
    wander: 15.4 kHz
    thermal_population: 0.0245
    flux_per_volt: 0.0
    cross_drive:
      '1':
        phase: -2.216 rad
        crosstalk: 0.0293
        crosstalk_phase: -1.64 rad
    error_0: 0.004
    resonator:
      frequency: 7.308122 GHz
      coupling: 113.8 MHz
      linewidth: 1.78 MHz
      critical_amplitude: 0.23249999999999998
      phase: -0.769 rad
      noise: 0.002026
    drive_chain:
    - kind: compression
      saturation: 0.7504
    - kind: echo
      amplitude: 0.0476
      phase: -0.826 rad
      delay: 14 ns
  '1':
    frequency: 5.1355 GHz
    anharmonicity: -325 MHz
    rabi_frequency: 274.1 MHz
    q_sign: -1
    t1: 59.9 us
    t2: 62.4 us
    slow_noise: 5.15 kHz
    wander: 29.09 kHz
    thermal_population: 0.0162
    flux_per_volt: 0.0
    cross_drive:
      '2':
        phase: 0.707 rad
        crosstalk: 0.0241
        crosstalk_phase: 1.896 rad
    error_0: 0.002
    resonator:
      frequency: 7.412522 GHz
      coupling: 133 MHz
      linewidth: 1.93 MHz
      critical_amplitude: 0.22999999999999998
      phase: -1.992 rad
      noise: 0.001666
    drive_chain:
    - kind: compression
      saturation: 0.3997
    - kind: echo
      amplitude: 0.0279
      phase: -1.479 rad
      delay: 8 ns
  '2':
    frequency: 5.02273 GHz
    anharmonicity: -327.6 MHz
    rabi_frequency: 278.6 MHz
    t1: 84.5 us
    t2: 100 us
    slow_noise: 6.21 kHz
    wander: 24.53 kHz
    thermal_population: 0.0202
    flux_per_volt: 0.0
    error_0: 0.0033
    resonator:
      frequency: 7.538647 GHz
      coupling: 123.4 MHz
      linewidth: 1.39 MHz
      critical_amplitude: 0.245
      phase: 0.7 rad
      noise: 0.002036
    drive_chain:
    - kind: compression
      saturation: 0.5726
    - kind: echo
      amplitude: 0.0432
      phase: 0.371 rad
      delay: 11 ns
couplings:
  0-1:
    strength: 2.94 MHz
  1-2:
    strength: 2.56 MHz
