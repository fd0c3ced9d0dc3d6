version: 1
description: An echoed CNOT at its present duration, with a knob for each stray rotation
# Each step turns the gate by about 0.2 rad.
knobs:
  amplitude: {parameter: cnot.amplitude, around: 35%, step: 15%}
  phase: {parameter: cnot.phase, around: 1 rad, step: 0.2 rad, unit: rad}
  cancel_y: {parameter: cnot.cancel_y, around: 1.5 rad, step: 0.25 rad, unit: rad}
  turn_amplitude: {parameter: cnot.turn_amplitude, around: 40%, step: 13%}
  turn_phase: {parameter: cnot.turn_phase, around: 1 rad, step: 0.15 rad, unit: rad}
  control_z: {parameter: cnot.control_z, around: 1 rad, step: 0.2 rad, unit: rad}
  target_z: {parameter: cnot.target_z, around: 1 rad, step: 0.2 rad, unit: rad}
