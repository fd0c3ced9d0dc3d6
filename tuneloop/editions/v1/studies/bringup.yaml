version: 1
description: From design values to tuned gates and working CZs
from_scratch: true
results: [sweetspot, anharmonicity, assignment_fidelity, t1, t2_star, error_per_clifford]
steps:
  - name: resonator
    protocol: resonator-spectroscopy
    set: {span: 40 MHz, points: 201}
    retry: {span: 120 MHz, points: 601}
  - name: qubit
    protocol: qubit-spectroscopy
    retry:
      - {amplitude: 0.02, duration: 2 us, span: 200 MHz, points: 401}
      - {amplitude: 0.06, duration: 2 us, span: 500 MHz, points: 501}
  - name: first-rabi
    protocol: rabi
    set: {max_factor: 20}
    retry: {max_amplitude: 1, points: 81, shots: 400}
  - name: sweetspot
    protocol: qubit-flux
    set: {bias_span: 0.2, span: 160 MHz, points: 81}
    optional: true
  - name: resonator-again
    protocol: resonator-spectroscopy
  - name: qubit-again
    protocol: qubit-spectroscopy
    set: {span: 40 MHz, points: 81}
  - rabi
  - ramsey
  - name: anharmonicity
    protocol: qubit-spectroscopy
    set: {line: two-photon}
    optional: true
  - classify
  - study: readout
    optional: true
  - t1
  - protocol: drag
    retry: {shots: 400}
    optional: true
  - graph: recalibrate
  # Each pair takes those of these that suit its gate. RB then says whether the gate works.
  - name: pairs
    optional: true
    graph:
      - {name: coupler-chevron, protocol: chevron, set: {flux: coupler}}
      - {protocol: chevron, retry: {shots: 150, points: 41}}
      - study: cz-snz
      - virtual-z
      - study: cz
      - study: iswap
  - name: pair-rb
    protocol: rb
    targets: pairs
    until: error_per_clifford < 10%
    at_most: 1
