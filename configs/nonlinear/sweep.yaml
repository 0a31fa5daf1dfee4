# A nonlinear reaction among three species, from starts that span four decades.
model:
  define: {x3: 1 - x1 - x2}
  odes:
    x1: -a1*(x1^2 - ke1*x2) - a2*(x1 - ke2*x3)
    x2: a1*(x1^2 - ke1*x2) - a3*(x2 - ke3*x3)
data:
  measurements: measurements.csv
  experiments: experiments.csv
parameters:
  a1: {bounds: [0.01, 100]}
  a2: {bounds: [0.01, 100]}
  a3: {bounds: [0.01, 100]}
sweep:
  starts: 256
