version: 1
seed: 12
qubits:
  '0':
    frequency: 5.18383 GHz
    anharmonicity: -235.4 MHz
    rabi_frequency: 266.5 MHz
    q_sign: -1
    t1: 48 us
    t2: 59.3 us
    slow_noise: 10.56 kHz
    flux_noise: 2.0e-05
    sweetspot: 0.005
    flux_per_volt: 0.666
    asymmetry: 0.15
    crosstalk:
      '1': -0.0033
    error_0: 0.003
    resonator:
      frequency: 7.289705 GHz
      coupling: 143.1 MHz
      linewidth: 1.94 MHz
      critical_amplitude: 0.2475
      phase: -1.516 rad
      noise: 0.001974
      time_of_flight: 200 ns
  '1':
    frequency: 4.8295 GHz
    anharmonicity: -232.6 MHz
    rabi_frequency: 201.2 MHz
    t1: 41 us
    t2: 55.4 us
    slow_noise: 5.85 kHz
    flux_noise: 2.0e-05
    sweetspot: -0.0143
    flux_per_volt: 0.755
    asymmetry: 0.19
    crosstalk:
      '0': -0.0055
    error_0: 0.004
    resonator:
      frequency: 7.419681 GHz
      coupling: 140.5 MHz
      linewidth: 1.25 MHz
      critical_amplitude: 0.22749999999999998
      phase: -2.575 rad
      noise: 0.001955
      time_of_flight: 200 ns
couplers:
  coupler_0:
    frequency: 7 GHz
    anharmonicity: -180 MHz
    t1: 20 us
    t2: 8 us
    sweetspot: 0.021
    flux_per_volt: 0.7
    asymmetry: 0.2
couplings:
  0-1:
    strength: 3.3 MHz
    coupler: coupler_0
    to_first: 82 MHz
    to_second: 78 MHz
