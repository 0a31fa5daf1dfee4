# The West Fork White River: the cheapest treatment and piping that keep its oxygen above 5 mg/l.
river:
  sections: sections.csv
  inflows: inflows.csv
  polluters: polluters.csv
  standard: 5
  exempt: [7]                              # a tributary that enters below the standard and has no polluter
  temperature: 25                          # assumed, as is the base of the rates: see README.md
  rate_base: 10
  longest_pipe: 30
estimator:
  - {name: scipy, method: SLSQP}
  - add_pipes
sweep:
  starts:
    count: 8
    guesses:                               # the published plan; the other starts are drawn
      - {polluter_40_to_plant_46: 1, removal_6: 0.93, removal_16: 0.86, removal_46: 0.95}
