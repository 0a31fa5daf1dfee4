# Biochemical oxygen demand: six points that determine the ultimate demand and its rate only loosely.
model:
  outputs: {bod: L*(1 - exp(-k*time))}
data:
  measurements: marske.csv
parameters:
  L: {guess: 20, bounds: [0, null], start_range: [1, 100]}
  k: {guess: 0.5, bounds: [0, null], start_range: [0.01, 5]}
sweep:
  starts: 64
