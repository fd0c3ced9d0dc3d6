version: 1
description: Tune a qubit's pulse amplitude, DRAG beta and drive frequency
objective: amplify
options: {detuning: true}
space: drag-frequency
verify:
  objective: orbit
  # For each look. Verification takes more looks until the answer is clear.
  options: {sequences: 20, shots: 12}
design: {shape: drag}
