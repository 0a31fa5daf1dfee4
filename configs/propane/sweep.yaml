# Propane pyrolysis along a tube with a measured temperature profile. Is the reaction of first order?
model:
  independent: position
  constants: {length: 0.690118}
  define:
    pressure: inlet_pressure - (inlet_pressure - outlet_pressure)*position/length
    concentration: pressure/(62361*temperature)*max(1 - conversion, 0)/(1 + inert_feed/propane_feed + conversion)
  odes:
    conversion: 7.42242/propane_feed*exp(A - 1000*E_over_R/temperature)*concentration^order
data:
  measurements: measurements.csv
  experiments: experiments.csv
  inputs: inputs.csv                       # temperature against position, interpolated linearly
parameters:
  A: {guess: 35, bounds: [0, 60]}
  E_over_R: {guess: 26, bounds: [0, 60]}
sweep:
  starts: 32
  models:                                  # each rival adds to the model and parameters above
    first_order:
      model: {constants: {order: 1}}
    free_order:
      parameters: {order: {guess: 1, bounds: [0.5, 2]}}
