# Cycles of a blowfly population whose eggs take a fitted time to mature: a lagged state (simulated data).
model:
  define:
    parents: adults(time - maturation)     # before the start, adults holds its initial value
  odes:
    adults: births*parents*exp(-parents/crowding) - deaths*adults
  initial: {adults: 100}
data:
  measurements: measurements.csv
parameters:
  births: {guess: 5, bounds: [1, 30]}
  deaths: {guess: 0.2, bounds: [0.05, 1]}
  crowding: {guess: 500, bounds: [100, 2000]}
  maturation: {guess: 14, bounds: [2, 30]}
objective: {name: least_squares, transform: log}
sweep:
  starts: 128                              # a wrong lag puts the cycles out of phase, so there are many minima
