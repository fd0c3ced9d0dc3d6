version: 1
description: Tune the probe's length along with its amplitude and frequency, with a new classifier
stages:
  - {objective: separation, space: readout-duration}
  - {objective: separation, options: {shots: 4000}}
verify: assignment
