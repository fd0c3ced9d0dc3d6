version: 1
description: Tune a qubit's pulse amplitude
objective: flipping
space: amplitude
verify:
  objective: orbit
  # For each look. Verification takes more looks until the answer is clear.
  options: {sequences: 20, shots: 50}
