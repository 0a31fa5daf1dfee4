"""Writes small PEtab problems. Tables are text with | between cells."""

# ruff: noqa: E501

import libsbml

LISTING = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  measurement_files: [measurements.tsv]
  observable_files: [observables.tsv]
"""


def _set(element, **attributes):
    for name, value in attributes.items():
        value = libsbml.parseL3Formula(value) if name == "Math" else value
        assert getattr(element, f"set{name}")(value) == libsbml.LIBSBML_OPERATION_SUCCESS
    return element


def sbml(*, compartments=(), species=(), parameters=(), functions=(), initial=(), rules=(), rates=(), reactions=()):
    """Every section maps ids; a reaction is its changes, its rate and its local parameters."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    for name, formula in dict(functions).items():
        _set(model.createFunctionDefinition(), Id=name, Math=formula)
    for name, size in dict(compartments).items():
        _set(model.createCompartment(), Id=name, Size=size, Constant=False)
    for name, attributes in dict(species).items():
        defaults = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        _set(model.createSpecies(), Id=name, **defaults | attributes)
    for name, value in dict(parameters).items():
        _set(model.createParameter(), Id=name, Constant=False, **({} if value is None else {"Value": value}))
    for name, formula in dict(initial).items():
        _set(model.createInitialAssignment(), Symbol=name, Math=formula)
    for create, section in ((model.createAssignmentRule, rules), (model.createRateRule, rates)):
        for name, formula in dict(section).items():
            _set(create(), Variable=name, Math=formula)
    for name, (changes, rate, local) in dict(reactions).items():
        reaction = _set(model.createReaction(), Id=name, Reversible=False)
        for one, count in changes.items():
            create = reaction.createProduct if count > 0 else reaction.createReactant
            _set(create(), Species=one, Stoichiometry=abs(count), Constant=True)
        law = _set(reaction.createKineticLaw(), Math=rate)
        for one, value in local.items():
            _set(law.createLocalParameter(), Id=one, Value=value)
    return libsbml.writeSBMLToString(document)


# A drug is taken up from the blood into cells, and converted there.
UPTAKE = {
    "problem.yaml": LISTING,
    "model.xml": sbml(
        functions={"saturation": "lambda(x, K, x/(K + x))"},
        compartments={"blood": 2, "cell": 0.5},
        species={
            "A": {"Compartment": "blood", "InitialAmount": 4},
            "B": {"Compartment": "cell"},
            "C": {"Compartment": "cell", "InitialAmount": 0.3, "HasOnlySubstanceUnits": True},
        },
        parameters={"K": 99, "vmax": 99, "k": 0.9, "dose": 0, "feed": None},
        initial={"B": "0.1*A + feed"},
        rules={"feed": "0.5 + piecewise(dose, time >= 2, 0)"},
        reactions={
            "supply": ({"A": 1}, "feed", {}),
            "uptake": ({"A": -1, "B": 2}, "vmax*saturation(A, K)", {"K": 1.5}),
            "conversion": ({"B": -1, "C": 1}, "k*B*cell", {}),
            "excretion": ({"A": -1}, "0.6*A", {}),
            "loss": ({"C": -1}, "C/2.5", {}),
        },
    ),
    "conditions.tsv": """conditionId|dose|k|A
rest|0|k_wild|NaN
wild|3|k_wild|
mutant|1|k_mutant|5
fresh|2||3
""",
    "observables.tsv": """observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution
plasma|observableParameter1_plasma*A + observableParameter2_plasma|noiseParameter1_plasma|log10|
product|C + B*cell|sigma + 0.1*product|lin|laplace
""",
    "measurements.tsv": """observableId|preequilibrationConditionId|simulationConditionId|time|measurement|observableParameters|noiseParameters
plasma|rest|wild|1|0.71|gain;0.1|0.05
plasma|rest|wild|4|2.3|1;0.1|0.05
plasma|rest|wild|inf|4.4|1;0|0.08
product|rest|wild|4|3.9||
product|rest|wild|9|5.1||
plasma|rest|mutant|1|5.2|gain;0|0.05
product|rest|mutant|3|4.6||
product||fresh|0|0.8||
product||fresh|5|4.1||
""",
    "parameters.tsv": """parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate|objectivePriorType|objectivePriorParameters
vmax|log10|0.01|100|1.2|1||
k_wild|log10|0.01|100|0.7|1|parameterScaleNormal|0;0.5
k_mutant|lin|0|5|0.2|1|laplace|0.3;0.1
gain|log|0.1|10|1.4|1|logNormal|0;1
sigma|lin|||0.25|0||
""",
}


def write_problem(folder, files=UPTAKE, **changes):
    """A change is (old, new) text, in the file with that stem."""
    for name, text in files.items():
        old, new = changes.get(name.partition(".")[0], ("", ""))
        assert old in text
        text = text.replace(old, new, 1)
        (folder / name).write_text(text.replace("|", "\t") if name.endswith("tsv") else text, "utf-8")
    return folder / "problem.yaml"


def observing(model, formula, times=(1,), conditions="conditionId\nc\n", parameters=""):
    """A problem that measures one formula."""
    rows = "".join(f"y|c|{time}|1\n" for time in times)
    return {
        "problem.yaml": LISTING,
        "model.xml": model,
        "conditions.tsv": conditions,
        "observables.tsv": f"observableId|observableFormula|noiseFormula\ny|{formula}|1\n",
        "measurements.tsv": f"observableId|simulationConditionId|time|measurement\n{rows}",
        "parameters.tsv": f"parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate\n{parameters}",
    }
