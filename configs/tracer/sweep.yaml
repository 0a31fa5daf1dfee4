# Tracer flow through a packed bed: a second-order lag with a delayed input, fitted at nine delays.
model:
  constants: {baseline: 0.75}
  define:
    inlet: baseline + 0.25*sin(omega*max(time - delay, 0))   # omega is a column of experiments.csv
  odes:
    x1: x2
    x2: -a1*x2 - a2*(x1 - inlet)
  outputs: {outlet_concentration: x1}      # the states start at the columns x1_initial and x2_initial
data:
  measurements: measurements.csv
  experiments: experiments.csv
parameters:
  a1: {guess: 1, bounds: [0.01, 100]}
  a2: {guess: 1, bounds: [0.01, 100]}
  delay: {guess: 0.1, bounds: [0, 0.5]}
sweep:
  starts: 64
  values:                                  # holds the delay at each value in turn; free_delay.yaml fits it
    delay: [0.1, 0.15, 0.17, 0.18, 0.187, 0.19, 0.2, 0.21, 0.25]
