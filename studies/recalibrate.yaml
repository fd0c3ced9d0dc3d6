version: 1
description: Bring back qubits that have drifted by up to 2 MHz and 10% in amplitude
results: [detuning, t2_star, assignment_fidelity, error_per_clifford, error_per_pulse]
# The checks count under --orchestrator check-first. Steps share equal checks.
steps:
  - protocol: ramsey
    retry: {shots: 300, max_delay: 4 us}
    check:
      measure: equator
      set: &circuits {detuning: true}
      spec: abs(idle_phase) < 5 mrad
  - protocol: classify
    check: {measure: classifier-loss, spec: classifier_loss < 1%}
  # The polish copes with less, and finds the amplitude that is best in circuits, not in trains.
  - name: amplitude
    protocol: flipping
    retry: {shots: 150, span: 50%, points: 41}
    check: {measure: equator, set: *circuits, spec: abs(over_rotation) < 170 mrad}
    only_if_needed: true
  - study: polish
    optional: true
    check: {measure: equator, set: *circuits, spec: equator < 2e-5}
  - name: classify-again
    protocol: classify
  - protocol: rb
    targets: qubits
