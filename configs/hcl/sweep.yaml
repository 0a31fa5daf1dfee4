# Catalytic oxidation of hydrogen chloride, at each temperature. At 325 C the parameters run off together.
model:
  define:
    s: p_initial/(n_hcl + n_o2 + n_cl2 + n_h2o + n_inert)
    u: time/10
    B: b1 + b2*u + b3*u^2 + b4*u^3
    used: s*n_o2 - p_o2
    p_hcl: (s*n_hcl - 4*used)*B
    p_h2o: (s*n_h2o + 2*used)*B
    p_cl2: (s*n_cl2 + 2*used)*B
    q: p_h2o*p_cl2/(k_eq*p_hcl^2)
  odes:
    p_o2: -catalyst_mass*s*a1*(sqrt(abs(p_o2)) - q)/(1 + a2*p_hcl + a3*p_h2o + a4*q)
data:
  measurements: measurements.csv
  experiments: experiments.csv
parameters:
  a1: {guess: 2.8e-4, bounds: [1e-6, 1]}
  a2: {guess: 3.1, bounds: [1e-3, 1e6]}
  a3: {guess: 25, bounds: [1e-3, 1e6]}
  a4: {guess: 230, bounds: [1e-3, 1e6]}
sweep:
  starts: 32
  subsets: {by: temperature}
