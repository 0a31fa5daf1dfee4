# Thermal isomerisation of alpha-pinene: five measured species and five rate constants.
model:
  odes:
    pinene: -(k1 + k2)*pinene
    dipentene: k1*pinene
    alloocimene: k2*pinene - (k3 + k4)*alloocimene + k5*dimer
    pyronene: k3*alloocimene
    dimer: k4*alloocimene - k5*dimer
  initial: {pinene: 100, dipentene: 0, alloocimene: 0, pyronene: 0, dimer: 0}
data:
  measurements: measurements.csv
parameters:
  k1: {bounds: [1e-7, 1e-2]}
  k2: {bounds: [1e-7, 1e-2]}
  k3: {bounds: [1e-7, 1e-2]}
  k4: {bounds: [1e-7, 1e-2]}
  k5: {bounds: [1e-7, 1e-2]}
sweep:
  starts: 64
