version: 1
description: Eleven harmonics on I and Q of the pi/2 pulse, which becomes a sampled one
# In units of the envelope's peak. i1 acts much like the amplitude, and q2 like DRAG's beta.
knobs:
  i1: {parameter: drive.shape.i1, around: 0.2, step: 0.01}
  i2: {parameter: drive.shape.i2, around: 0.2, step: 0.01}
  i3: {parameter: drive.shape.i3, around: 0.2, step: 0.01}
  i4: {parameter: drive.shape.i4, around: 0.2, step: 0.01}
  i5: {parameter: drive.shape.i5, around: 0.2, step: 0.01}
  i6: {parameter: drive.shape.i6, around: 0.2, step: 0.01}
  q2: {parameter: drive.shape.q2, around: 0.2, step: 0.01}
  q3: {parameter: drive.shape.q3, around: 0.2, step: 0.01}
  q4: {parameter: drive.shape.q4, around: 0.2, step: 0.01}
  q5: {parameter: drive.shape.q5, around: 0.2, step: 0.01}
  q6: {parameter: drive.shape.q6, around: 0.2, step: 0.01}
