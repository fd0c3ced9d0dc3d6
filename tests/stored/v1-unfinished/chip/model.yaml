version: 1
seed: 3
qubits:
  '0':
    frequency: 5.03313 GHz
    anharmonicity: -233.6 MHz
    rabi_frequency: 245.5 MHz
    t1: 47.5 us
    t2: 54.1 us
    slow_noise: 8.68 kHz
    flux_noise: 2.0e-05
    sweetspot: 0.002
    flux_per_volt: 0.715
    asymmetry: 0.22
    error_0: 0.003
    resonator:
      frequency: 7.302758 GHz
      coupling: 132.2 MHz
      linewidth: 1.43 MHz
      critical_amplitude: 0.295
      phase: 0.933 rad
      noise: 0.002352
  '1':
    frequency: 5.50654 GHz
    anharmonicity: -219.1 MHz
    rabi_frequency: 247.2 MHz
    q_sign: -1
    t1: 42.8 us
    t2: 45.6 us
    slow_noise: 9.04 kHz
    flux_noise: 2.0e-05
    sweetspot: -0.0255
    flux_per_volt: 0.701
    asymmetry: 0.29
    error_0: 0.003
    resonator:
      frequency: 7.392791 GHz
      coupling: 128.2 MHz
      linewidth: 1.8 MHz
      critical_amplitude: 0.22749999999999998
      phase: 0.431 rad
      noise: 0.001804
  '2':
    frequency: 4.64545 GHz
    anharmonicity: -227.3 MHz
    rabi_frequency: 153.9 MHz
    t1: 33.8 us
    t2: 38.2 us
    slow_noise: 16.31 kHz
    flux_noise: 2.0e-05
    sweetspot: 0.0565
    flux_per_volt: 0.693
    asymmetry: 0.21
    error_0: 0.003
    resonator:
      frequency: 7.541945 GHz
      coupling: 168 MHz
      linewidth: 1.41 MHz
      critical_amplitude: 0.21499999999999997
      phase: -0.797 rad
      noise: 0.001681
