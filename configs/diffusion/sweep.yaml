# Diffusion into a slab, by a simulator written in Python, for what formulas cannot express.
model:
  python: model.py:uptake
  constants: {half_thickness: 1}
data:
  measurements: measurements.csv
parameters:
  D: {guess: 0.2, bounds: [0.001, 1]}
  swelling: {guess: 1, bounds: [0, 10]}
