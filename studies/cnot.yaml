version: 1
description: Tune an echoed cross-resonance CNOT's duration, amplitude, phase and cancellation tone
stages:
  - objective: cnot-duration
  - objective: cnot-strays
    space: cnot
verify: cnot-error
# Random circuits see what the trains may miss, but take minutes to prove a gain of a fifth.
guard:
  objective: orbit
  # Compiling a long circuit takes far longer than its shots, so these are short and often repeated.
  options: {gate: CNOT, depth: 20, sequences: 12, shots: 800}
# Searched all at once when --objective replaces the stages.
space: cnot
