# The same reaction with its intermediates as states. Near the best fit the equations are stiff.
model:
  define:
    r1: k1*h_plus*x1 - k5*x4
    r2: k2*water*x4 - k6*x2*x5
    r3: k3*x5 - k7*h_plus*x2*(c0 - x1 - x3 - x4 - x5)
    r4: k4*x5
  odes:
    x1: -r1
    x2: r2 + r3
    x3: r4
    x4: r1 - r2
    x5: r2 - r3 - r4
  initial: {x4: 0, x5: 0}
data:
  measurements: measurements.csv
  experiments: experiments.csv
parameters:
  k1: {guess: 1, bounds: [1e-4, 1e4]}
  k2: {guess: 1, bounds: [1e-4, 1e4]}
  k3: {guess: 1, bounds: [1e-4, 1e4]}
  k4: {guess: 1, bounds: [1e-4, 1e4]}
  k5: {guess: 1, bounds: [1e-4, 1e4]}
  k6: {guess: 1, bounds: [1e-4, 1e4]}
  k7: {guess: 1, bounds: [1e-4, 1e4]}
sweep:
  starts: 16
  subsets: {by: temperature}
