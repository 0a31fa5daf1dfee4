# Isomerisation of 1-butene: which runs, alone and in pairs, determine the three rate constants?
model:
  define: {x3: 1 - x1 - x2}
  odes:
    x1: -a1*(x1 - ke1*x2) - a2*(x1 - ke2*x3)
    x2: a1*(x1 - ke1*x2) - a3*(x2 - ke3*x3)
data:
  measurements: measurements.csv
  experiments: experiments.csv
  where: {sigma: 0.01}                     # the noise levels share their random numbers: fit one at a time
parameters:
  a1: {guess: 1, bounds: [0.01, 1000]}
  a2: {guess: 1, bounds: [0.01, 1000]}
  a3: {guess: 1, bounds: [0.01, 1000]}
sweep:
  starts: 16
  subsets: [each, {choose: 2}, all]
