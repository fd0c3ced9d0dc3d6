version: 1
description: Tune an echoed cross-resonance CNOT's duration, amplitude, phase and cancellation tone
stages:
  - objective: cnot-duration
  - objective: cnot-strays
    space: cnot
verify:
  objective: orbit
  # Compiling a long circuit takes far longer than its shots, so these are short and often repeated.
  options: {gate: CNOT, depth: 20, sequences: 12, shots: 1200}
# Searched all at once when --objective replaces the stages.
space: cnot
