version: 1
description: Remove the last coherent error from a good gate, with longer circuits and more shots
objective: equator
options: &finer {longest: 48, shots: 300}
space:
  knobs:
    amplitude: {parameter: drive.amplitude, around: 15%}
    # A designed or rectangular pulse has no beta.
    beta: {parameter: drive.beta, around: 1.5, optional: true}
    rx_amplitude: {parameter: rx.amplitude, around: 15%, optional: true}
    rx_beta: {parameter: rx.beta, around: 1.5, optional: true}
verify: {objective: equator, options: *finer}
