version: 1
seed: 8
qubits:
  '0':
    frequency: 6.29347 GHz
    anharmonicity: -225.1 MHz
    rabi_frequency: 163.9 MHz
    t1: 46 us
    t2: 51.5 us
    slow_noise: 10.14 kHz
    flux_noise: 2.0e-05
    wander: 10 kHz
    thermal_population: 0.01
    sweetspot: -0.0291
    flux_per_volt: 0.678
    asymmetry: 0.14
    crosstalk:
      '1': 0.0126
    error_0: 0.003
    resonator:
      frequency: 7.293315 GHz
      coupling: 67.6 MHz
      linewidth: 1.67 MHz
      critical_amplitude: 0.22499999999999998
      phase: 0.655 rad
      noise: 0.001791
      time_of_flight: 200 ns
    drive_chain:
    - kind: compression
      saturation: 1.18
    - kind: echo
      amplitude: 0.02
      phase: 1.3 rad
      delay: 8 ns
    flux_chain:
    - kind: tail
      amplitude: 0.0005
      time: 250 ns
  '1':
    frequency: 5.42794 GHz
    anharmonicity: -216 MHz
    rabi_frequency: 261.6 MHz
    t1: 38 us
    t2: 42.4 us
    slow_noise: 13.42 kHz
    flux_noise: 2.0e-05
    wander: 12 kHz
    thermal_population: 0.012
    sweetspot: 0.0223
    flux_per_volt: 0.673
    asymmetry: 0.11
    crosstalk:
      '0': -0.0036
      '2': -0.0107
    error_0: 0.0045
    resonator:
      frequency: 7.392068 GHz
      coupling: 138.2 MHz
      linewidth: 1.91 MHz
      critical_amplitude: 0.21999999999999997
      phase: 2.977 rad
      noise: 0.001952
      time_of_flight: 200 ns
    drive_chain:
    - kind: compression
      saturation: 0.74
    - kind: echo
      amplitude: 0.02
      phase: -1.7 rad
      delay: 11 ns
    flux_chain:
    - kind: tail
      amplitude: -0.0005
      time: 320 ns
  '2':
    frequency: 4.52203 GHz
    anharmonicity: -231.9 MHz
    rabi_frequency: 198.3 MHz
    q_sign: -1
    t1: 57 us
    t2: 65.2 us
    slow_noise: 6.76 kHz
    flux_noise: 2.0e-05
    wander: 8 kHz
    thermal_population: 0.008
    sweetspot: 0.0586
    flux_per_volt: 0.652
    asymmetry: 0.21
    crosstalk:
      '1': -0.0019
      '3': -0.0198
    error_0: 0.0025
    resonator:
      frequency: 7.53041 GHz
      coupling: 161.8 MHz
      linewidth: 1.24 MHz
      critical_amplitude: 0.245
      phase: 1.743 rad
      noise: 0.001877
      time_of_flight: 200 ns
    drive_chain:
    - kind: compression
      saturation: 0.98
    - kind: echo
      amplitude: 0.02
      phase: 1.5 rad
      delay: 7 ns
    flux_chain:
    - kind: tail
      amplitude: 0.0005
      time: 180 ns
  '3':
    frequency: 5.39067 GHz
    anharmonicity: -226.2 MHz
    rabi_frequency: 265.3 MHz
    t1: 32 us
    t2: 36.4 us
    slow_noise: 9.33 kHz
    flux_noise: 2.0e-05
    wander: 10 kHz
    thermal_population: 0.015
    sweetspot: 0.0313
    flux_per_volt: 0.678
    asymmetry: 0.23
    crosstalk:
      '2': 0.0122
      '4': -0.0045
    error_0: 0.007
    resonator:
      frequency: 7.633184 GHz
      coupling: 140.8 MHz
      linewidth: 1.61 MHz
      critical_amplitude: 0.295
      phase: 1.25 rad
      noise: 0.00302
      time_of_flight: 200 ns
    drive_chain:
    - kind: compression
      saturation: 0.73
    - kind: echo
      amplitude: 0.02
      phase: -1.4 rad
      delay: 12 ns
    flux_chain:
    - kind: tail
      amplitude: -0.0005
      time: 280 ns
  '4':
    frequency: 6.31517 GHz
    anharmonicity: -201.3 MHz
    rabi_frequency: 150.3 MHz
    t1: 51 us
    t2: 50.9 us
    slow_noise: 9.39 kHz
    flux_noise: 2.0e-05
    wander: 11 kHz
    thermal_population: 0.01
    sweetspot: -0.0089
    flux_per_volt: 0.662
    asymmetry: 0.29
    crosstalk:
      '3': -0.0178
    error_0: 0.0055
    resonator:
      frequency: 7.793791 GHz
      coupling: 91.9 MHz
      linewidth: 1.36 MHz
      critical_amplitude: 0.21749999999999997
      phase: -2.806 rad
      noise: 0.002078
      time_of_flight: 200 ns
    drive_chain:
    - kind: compression
      saturation: 1.29
    - kind: echo
      amplitude: 0.02
      phase: 1.8 rad
      delay: 9 ns
    flux_chain:
    - kind: tail
      amplitude: 0.0005
      time: 220 ns
couplings:
  0-1:
    strength: 8.79 MHz
  1-2:
    strength: 7.6 MHz
  2-3:
    strength: 8.84 MHz
  3-4:
    strength: 7.84 MHz
