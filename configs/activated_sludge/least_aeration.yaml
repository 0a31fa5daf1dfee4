# The calibrated reactor, set to the least aeration that meets an effluent limit.
model:
  steady_state: true
  constants: {saturation: 9.1, K_O: 0.5, decay: 0.1, mu: 3.877, K_S: 57.28, Y: 0.6016, dilution: 3, feed: 300, sludge_age: 3}
  define:
    growth: mu*S/(K_S + S)*O/(K_O + O)*X
  odes:
    S: dilution*(feed - S) - growth/Y
    X: growth - decay*X - X/sludge_age
    O: kla*(saturation - O) - dilution*O - (1 - Y)/Y*growth
  initial: {S: 10, X: 1000, O: 2}
parameters:
  kla: {guess: 100, bounds: [10, 300]}
optimise: {minimise: kla}
constraints: [S <= limit]
sweep:
  starts: 4
  values: {limit: [8, 10, 15]}
