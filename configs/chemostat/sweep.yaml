# Monod kinetics from the steady states of a chemostat at eight dilution rates (simulated data).
model:
  steady_state: true                       # every row is a steady state, so no time column is needed
  constants: {feed: 300}
  define: {growth: mu_max*substrate/(K + substrate)}
  odes:                                    # dilution is a column of the measurements
    substrate: dilution*(feed - substrate) - growth*biomass/yield
    biomass: (growth - decay - dilution)*biomass
  initial: {substrate: feed, biomass: 10}  # where the approach begins; without biomass there would never be any
data:
  measurements: steady.csv
parameters:
  mu_max: {guess: 0.8, bounds: [0.2, 2]}
  K: {guess: 10, bounds: [1, 200]}
  yield: {guess: 0.5, bounds: [0.1, 1]}
  decay: {guess: 0.01, bounds: [0.001, 0.1]}
objective: relative_least_squares
sweep:
  starts: 32
