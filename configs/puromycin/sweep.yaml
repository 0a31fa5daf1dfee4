# Michaelis-Menten kinetics of an enzyme treated with puromycin, with every concentration measured twice.
model:
  outputs: {rate: Vm*conc/(K + conc)}      # conc is a column of the measurements
data:
  measurements: treated.csv
parameters:
  Vm: {guess: 200, bounds: [1, 1000]}
  K: {guess: 0.1, bounds: [0.001, 10]}
sweep:
  starts: 64
