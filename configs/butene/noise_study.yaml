# Donnelly's study, repeated on simulated data: how the choice of runs and the noise spread the estimates.
model:
  define: {x3: 1 - x1 - x2}
  odes:
    x1: -a1*(x1 - ke1*x2) - a2*(x1 - ke2*x3)
    x2: a1*(x1 - ke1*x2) - a3*(x2 - ke3*x3)
data:
  measurements: measurements_exact.csv     # gives the sampling times; the values are simulated afresh
  experiments: experiments_exact.csv
parameters:
  a1: {guess: 1, bounds: [0.01, 1000]}
  a2: {guess: 1, bounds: [0.01, 1000]}
  a3: {guess: 1, bounds: [0.01, 1000]}
sweep:
  starts: 2
  subsets:
    named:
      run 1: [exact_run1]
      run 2: [exact_run2]
      runs 1 and 2: [exact_run1, exact_run2]
      all seven: [exact_run1, exact_run2, exact_run3, exact_run4, exact_run5, exact_run6, exact_run7]
  values: {noise: [0.001, 0.01, 0.1]}
  replicates:
    method: synthetic
    count: 100
    truth: {a1: 10.344, a2: 3.724, a3: 5.616}
    noise: noise
    relative: true
