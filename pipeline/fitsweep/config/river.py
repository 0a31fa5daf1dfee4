"""Settings of a river basin. Flows are in cfs, lengths in miles, concentrations in mg/l and costs in dollars."""

from typing import Annotated, Literal

from pydantic import Field

from fitsweep.config.base import Count, Labels, Number, Positive, Settings

NotNegative = Annotated[Number, Field(ge=0)]


class Augmentation(Settings):
    """A reservoir's release into the head of a section, at cost × flow^exponent."""

    section: Count
    most_flow: Positive
    cost: NotNegative
    exponent: Positive = 1.0
    bod: NotNegative = 0.0
    dissolved_oxygen: NotNegative


class CostSettings(Settings):
    """With Q in million gallons a day; the defaults are those of Graves, Pingry and Whinston."""

    plant: NotNegative = 49_220.0
    plant_exponent: Positive = 0.75
    pipe: NotNegative = 1_865.0
    pipe_exponent: Positive = 0.598


class RiverSettings(Settings):
    sections: str
    inflows: str
    polluters: str
    standard: Number = 5.0
    exempt: Labels | None = None
    temperature: Annotated[Number, Field(ge=0, le=40)] = 20.0
    theta_deoxygenation: Positive = 1.047
    theta_reaeration: Positive = 1.024
    rate_base: Literal["e", 10] = "e"
    existing_removal: Annotated[Number, Field(ge=0, lt=1)] = 0.8
    longest_pipe: NotNegative | None = None
    fixed_piping: bool = False
    augmentation: tuple[Augmentation, ...] = ()
    costs: CostSettings = Field(default_factory=CostSettings)
