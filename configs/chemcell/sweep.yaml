# An acid-catalysed batch reaction, at each temperature. The data fix a3/a2, but neither a2 nor a3.
model:
  define:
    r: a1*h_plus*water*x1
    k: a5*h_plus*x2
    x4: (r + k*(c0 - x1 - x3))/(a2 + a3 + k)
    x6: c0 - x1 - x3 - x4
  odes:
    x1: -r
    x2: r + a2*x4 - k*x6
    x3: a3*x4
data:
  measurements: measurements.csv
  experiments: experiments.csv
  validation: measurements_held_out.csv    # samples after one and two days: predicted, never fitted
parameters:
  a1: {guess: 0.1, bounds: [1e-3, 1]}
  a2: {guess: 1, bounds: [1e-3, 1e3]}
  a3: {guess: 0.1, bounds: [1e-4, 1e3]}
  a5: {guess: 1, bounds: [1e-2, 100]}
sweep:
  starts: 32
  subsets: {by: temperature}
