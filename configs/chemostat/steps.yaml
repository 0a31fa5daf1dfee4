# The same chemostat, at rest until its dilution rate is stepped up or down (simulated data).
model:
  equilibrate:
    with: {dilution: dilution_before}      # both are columns of the experiments
  constants: {feed: 300}
  define: {growth: mu_max*substrate/(K + substrate)}
  odes:
    substrate: dilution*(feed - substrate) - growth*biomass/yield
    biomass: (growth - decay - dilution)*biomass
  initial: {substrate: feed, biomass: 10}
data:
  measurements: steps.csv
  experiments: experiments.csv
parameters:
  mu_max: {guess: 0.8, bounds: [0.2, 2]}
  K: {guess: 10, bounds: [1, 200]}
  yield: {guess: 0.5, bounds: [0.1, 1]}
  decay: {guess: 0.01, bounds: [0.001, 0.1]}
objective: relative_least_squares
sweep:
  starts: 32
