# The bias that wrong initial values cause: the data are simulated from the true ones, and the fit is told others.
model:
  define: {x3: 1 - x1 - x2}
  odes:
    x1: -a1*(x1 - ke1*x2) - a2*(x1 - ke2*x3)
    x2: a1*(x1 - ke1*x2) - a3*(x2 - ke3*x3)
  initial:
    x1: x1_initial - initial_error
    x2: x2_initial + initial_error
data:
  measurements: measurements_exact.csv
  experiments: experiments_exact.csv
  where: {run: 1}
parameters:
  a1: {guess: 1, bounds: [0.01, 1000]}
  a2: {guess: 1, bounds: [0.01, 1000]}
  a3: {guess: 1, bounds: [0.01, 1000]}
sweep:
  starts: 2
  values: {initial_error: [0, 0.01, 0.02, 0.05]}
  replicates:
    method: synthetic
    count: 100
    truth: {a1: 10.344, a2: 3.724, a3: 5.616, initial_error: 0}
    noise: 0.001
    relative: true
