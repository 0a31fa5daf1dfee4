# The paper's piping, held fixed, with only the removals to choose: by its own method, and by SLSQP.
river:
  sections: sections.csv
  inflows: inflows.csv
  polluters: polluters.csv
  standard: 5
  exempt: [7]
  temperature: 25
  rate_base: 10
  longest_pipe: 7
  fixed_piping: true
sweep:
  starts: [{polluter_40_to_plant_46: 1}]
  estimators:
    slp: slp
    slsqp: {name: scipy, method: SLSQP}
