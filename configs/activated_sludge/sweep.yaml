# An activated-sludge reactor, calibrated at steady state; least_aeration.yaml then chooses its setting.
model:
  steady_state: true
  constants: {saturation: 9.1, K_O: 0.5, decay: 0.1}
  define:
    growth: mu*S/(K_S + S)*O/(K_O + O)*X
  odes:                                    # substrate, biomass and oxygen; the operating point is a row of the data
    S: dilution*(feed - S) - growth/Y
    X: growth - decay*X - X/sludge_age
    O: kla*(saturation - O) - dilution*O - (1 - Y)/Y*growth
  initial: {S: 10, X: 1000, O: 2}
data:
  measurements: averages.csv
objective: relative_least_squares
parameters:
  mu: {guess: 3, bounds: [0.5, 20]}
  K_S: {guess: 30, bounds: [1, 500]}
  Y: {guess: 0.5, bounds: [0.2, 0.9]}
sweep:
  starts: 16
