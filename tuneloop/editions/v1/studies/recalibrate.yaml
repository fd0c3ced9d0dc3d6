version: 1
description: Bring back qubits that have drifted by up to 2 MHz and 10% in amplitude
results: [detuning, t2_star, assignment_fidelity, error_per_clifford, error_per_pulse]
# The checks count under --orchestrator check-first. Steps share equal checks.
steps:
  - protocol: ramsey
    retry: {shots: 300, max_delay: 4 us}
    check:
      measure: amplify
      set: &trains {detuning: true, shots: 24}
      spec: abs(idle_phase) < 5 mrad
  - protocol: classify
    check: {measure: classifier-loss, spec: classifier_loss < 1%}
  - name: amplitude
    protocol: flipping
    retry: {shots: 150, span: 50%, points: 41}
    check: {measure: amplify, set: *trains, spec: abs(over_rotation) < 6 mrad}
  - name: classify-again
    protocol: classify
  - study: polish
    optional: true # A designed pulse has no beta to polish.
    check: {measure: amplify, set: *trains, spec: amplify < 1e-5}
  - protocol: rb
    targets: qubits
