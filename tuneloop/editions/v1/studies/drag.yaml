version: 1
description: Tune a qubit's pulse amplitude and DRAG beta
objective: amplify
space: drag
verify:
  objective: orbit
  # For each look. Verification takes more looks until the answer is clear.
  options: {sequences: 20, shots: 12}
design: {shape: drag}
