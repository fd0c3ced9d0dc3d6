version: 1
description: From design values to tuned gates and working pairs
from_scratch: true
results:
  [qubit_frequency, sweetspot, anharmonicity, assignment_fidelity, t1, t2_star, error_per_clifford]
# Each protocol widens its own sweep if it has to. The first sweeps take few shots, since a line
# that is bright is found sooner, and one that is faint is tried again. A step that is
# `on_request` runs if you give it a setting, as in --set drag.shots=80.
steps:
  - {protocol: time-of-flight, optional: true}
  - name: resonator
    protocol: resonator-spectroscopy
    set: {span: 40 MHz, points: 201}
  # Far from its sweet spot a qubit is hard to find, and its resonator shows where that is.
  - {protocol: resonator-flux, set: {shots: 100}, optional: true}
  - name: qubit
    protocol: qubit-spectroscopy
    set: {shots: 100}
    # For a placeholder so far from the pi pulse that no tone scaled from it shows one line.
    retry: {amplitude: 0.02, duration: 2 us, span: 400 MHz, points: 201, attempts: 3}
  - name: first-rabi
    protocol: rabi
    set: {max_factor: 20, shots: 60}
    retry: {shots: 400}
  - name: sweetspot
    protocol: qubit-flux
    set: {biases: 19, span: 160 MHz, points: 49, shots: 30}
    retry: {biases: 25, points: 81, shots: 100}
    optional: true
  - {name: resonator-again, protocol: resonator-spectroscopy, on_request: true}
  - name: qubit-again
    protocol: qubit-spectroscopy
    set: {span: 40 MHz, points: 81}
    on_request: true
  - {protocol: dispersive-shift, set: {points: 41, shots: 100}, optional: true}
  - {protocol: rabi, set: {shots: 60}, retry: {shots: 400}}
  - {protocol: ramsey, on_request: true}
  - {protocol: readout-amplitude, optional: true}
  - name: anharmonicity
    protocol: qubit-spectroscopy
    set: {line: two-photon, shots: 60}
    retry: {shots: 300}
    optional: true
  - {protocol: classify, on_request: true}
  - {study: readout, optional: true, on_request: true}
  - {protocol: t1, set: {shots: 200}}
  - {protocol: drag, retry: {shots: 400}, optional: true, on_request: true}
  - graph: recalibrate
  - {protocol: cryoscope, set: {pulsed_only: true}, optional: true}
  # Each pair takes those of these that suit its gate. RB then says whether the gate works.
  - name: pairs
    optional: true
    graph:
      - coupler-off
      - {name: coupler-chevron, protocol: chevron, set: {flux: coupler}}
      - {protocol: chevron, retry: {shots: 150, points: 41}}
      - study: cz-snz
      - virtual-z
      - study: cz
      - study: iswap
      - {protocol: hamiltonian-tomography, retry: {shots: 600, max_duration: 1.5 us, points: 41}}
      - study: cnot
  - name: pair-rb
    protocol: rb
    targets: pairs
    until: error_per_clifford < 10%
    at_most: 1
