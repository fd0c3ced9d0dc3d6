version: 1
description: Tune the probe's amplitude and frequency for assignment fidelity, with a new classifier
stages:
  - {objective: separation, space: readout}
  - {objective: separation, options: {shots: 4000}}
verify: assignment
# A strong probe can read well and still knock the qubit out of its state.
guard: repeated-readout
