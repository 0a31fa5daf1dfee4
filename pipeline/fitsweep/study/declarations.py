"""Each rival's model and parameters, after merging with the top level and expanding a built-in model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from fitsweep.config.parameters import ParameterSettings
from fitsweep.config.schema import Config, ModelSettings, RivalSettings
from fitsweep.errors import InputError, Key
from fitsweep.model.builtin import BUILTIN_MODELS
from fitsweep.model.equations import names_in

_SECTIONS = ("constants", "define", "odes", "initial", "outputs", "noise")


@dataclass(frozen=True)
class Declaration:
    """`label` is empty where models are not swept."""

    label: str
    model: ModelSettings
    parameters: Mapping[str, ParameterSettings]
    rival: RivalSettings  # its own layer, before merging
    loss_formulas: Sequence[str]

    @property
    def quantities(self) -> set[str]:
        model = self.model
        return {*model.odes, *model.define, *model.outputs, *(model.python.predicts if model.python else ())}

    @property
    def needs_likelihood(self) -> bool:
        """Whether it has noise formulas or priors, which no other objective heeds."""
        return bool(self.model.noise) or any(settings.prior for settings in self.parameters.values())

    @property
    def used_names(self) -> set[str]:
        model = self.model
        defaults = {f"{state}_initial" for state in model.odes if state not in model.initial}
        sections = [model.define, model.odes, model.initial, model.outputs, model.noise]
        sections += [{"loss": formula} for formula in self.loss_formulas]
        if before := model.equilibrate:
            sections += [before.meanwhile, before.then, {"when": before.when}]
        return names_in(sections) | defaults | set(model.python.arguments if model.python else ())

    @contextmanager
    def locating(self, section: str) -> Iterator[None]:
        """Point an error raised inside to the rival's own entry, or else to the top level's."""
        try:
            yield
        except InputError as error:
            if not error.place:
                error.key = (section, *error.key)
                if self.label and self._is_in_rival(error.key):
                    error.key = ("sweep", "models", self.label, *error.key)
                elif self.label:
                    error.message += f" (In the model {self.label!r}.)"
            raise

    def _is_in_rival(self, key: Key) -> bool:
        match key:
            case ("parameters", *names):
                return bool(names) and names[0] in self.rival.parameters
            case ("model", "equilibrate" | "python" as setting, *_):
                return getattr(self.rival.model, str(setting)) is not None
            case ("model", section, name, *_):
                return name in getattr(self.rival.model, str(section))
        return True


def declare_models(config: Config) -> list[Declaration]:
    rivals = config.sweep.models or {"": RivalSettings()}
    declarations = [_merged(label, config, rival) for label, rival in rivals.items()]
    if len({declaration.model.independent for declaration in declarations}) > 1:
        raise InputError("the rivals must share one independent variable. Name it in model.", ("sweep", "models"))
    config.solver.check_states({state for declaration in declarations for state in declaration.model.odes})
    return declarations


def _merged(label: str, config: Config, rival: RivalSettings) -> Declaration:
    """A later layer's entry replaces any earlier meaning of its name, so a constant can become a parameter."""
    builtin = rival.model.builtin or config.model.builtin
    layers = [(config.model, config.parameters), (rival.model, rival.parameters)]
    if builtin:
        independent = next((model.independent for model, _ in layers if model.independent != "time"), "time")
        layers.insert(0, BUILTIN_MODELS[builtin].declare(independent))
    sections: dict[str, dict] = {name: {} for name in (*_SECTIONS, "parameters")}
    scalars: dict[str, object] = {"builtin": builtin}
    for model, parameters in layers:
        for name in (*model.constants, *model.define, *model.odes, *parameters):
            for section in ("constants", "define", "parameters"):
                sections[section].pop(name, None)
        if model.python:
            for name in model.python.predicts:
                sections["outputs"].pop(name, None)
        if model.odes or model.outputs:
            scalars.pop("python", None)
        for section in _SECTIONS:
            sections[section] |= getattr(model, section)
        sections["parameters"] |= parameters
        scalars |= model.model_dump(by_alias=True, exclude_defaults=True, exclude={*_SECTIONS, "builtin"})
        if model.start_is_given:
            scalars["start"] = model.start
    parameters = sections.pop("parameters")
    return Declaration(label, ModelSettings.parse(sections | scalars), parameters, rival, config.loss_formulas)
