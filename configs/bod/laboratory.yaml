# A file of many samples, each fitted on its own, with no equations and no guesses to write.
model: bod
data:
  measurements: samples.csv
  columns: {sample: experiment}
sweep:
  subsets: each
