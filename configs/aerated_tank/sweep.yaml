# An aerated tank whose oxygen transfer drifts and then drops, followed window by window: use `fitsweep track`.
model:
  constants: {saturation: 9.1}
  odes:
    oxygen: kla*air*(saturation - oxygen) - uptake
  initial: {oxygen: 3}
data:
  measurements: log.csv
  inputs: log.csv                          # the same log records the blower's setting, air
  interpolation: hold
parameters:
  kla: {guess: 5, bounds: [0.1, 50]}
  uptake: {guess: 20, bounds: [0, 200]}
track: {window: 2}
