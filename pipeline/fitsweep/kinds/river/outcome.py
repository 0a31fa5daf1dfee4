"""What plans cost, and the oxygen that they leave at the end of each section, by the Streeter-Phelps equations.

Many plans are evaluated at once, a row each. They may be complex, which gives exact derivatives by a complex step.
"""

import math
from typing import NamedTuple

import numpy as np

from fitsweep.config.river import RiverSettings
from fitsweep.kinds.river.basin import Basin
from fitsweep.kinds.river.decisions import PLANT_TO_RIVER, POLLUTER_TO_PLANT, POLLUTER_TO_RIVER, Decisions

MGD_PER_CFS = 0.646317
DAYS_PER_MILE_AT_ONE_FOOT_PER_SECOND = 5280 / 86400
# Below this flow a cost is linear, since the power law has no finite slope at zero.
TRICKLE = 1e-4

Rows = np.ndarray


class Outcome(NamedTuple):
    plant_flow: Rows
    route_flow: Rows
    plant_cost: Rows
    pipe_cost: Rows
    release_cost: Rows
    flow: Rows
    bod: Rows
    oxygen: Rows

    @property
    def cost(self) -> Rows:
        return self.plant_cost.sum(axis=1) + self.pipe_cost.sum(axis=1) + self.release_cost.sum(axis=1)


def saturation(celsius: float) -> float:
    """Of fresh water at one atmosphere (Benson and Krause, 1984)."""
    coefficients = (-139.34411, 1.575701e5, -6.642308e7, 1.243800e10, -8.621949e11)
    return math.exp(sum(value / (celsius + 273.15) ** power for power, value in enumerate(coefficients)))


def _exp(z: Rows) -> Rows:
    """Of a complex step only the first order counts, which real arithmetic gives many times faster."""
    return np.exp(z.real) * (1 + 1j * z.imag) if np.iscomplexobj(z) else np.exp(z)


def _log(z: Rows) -> Rows:
    return np.log(z.real) + 1j * (z.imag / z.real) if np.iscomplexobj(z) else np.log(z)


def _power_law(flow: Rows, exponent: float | np.ndarray) -> Rows:
    is_trickle = flow.real < TRICKLE
    return np.where(
        is_trickle,
        flow * (flow.real >= 0) * TRICKLE ** (exponent - 1),
        _exp(exponent * _log(np.where(is_trickle, 1, flow))),
    )


def evaluate_plans(
    basin: Basin, decisions: Decisions, settings: RiverSettings, plans: Rows, used: np.ndarray
) -> Outcome:
    """Each row of `plans` holds the removals, the releases and then only the routes that `used` lists."""
    count = len(basin.sites)
    existing = settings.existing_removal
    costs = settings.costs
    removal, release, share = np.split(plans, [count, decisions.first_route], axis=1)
    kind, source, target = decisions.kind[used], decisions.source[used], decisions.target[used]
    by_plant, by_section = np.eye(count), np.eye(basin.count)
    is_treated = kind == PLANT_TO_RIVER
    is_direct = kind == POLLUTER_TO_RIVER
    is_intake = kind == POLLUTER_TO_PLANT
    # The shares that no route takes: a polluter's, which goes to its plant, and a plant's, which goes to its section.
    stays = 1 - share[:, ~is_treated] @ by_plant[source[~is_treated]]
    drains = 1 - share[:, is_treated] @ by_plant[source[is_treated]]

    def shared_out(amount: np.ndarray, after_plant: Rows | float, bypassing: float) -> tuple[Rows, Rows]:
        """How much of something that the polluters emit enters each plant, and each section."""
        piped = share * amount[source]
        intake = stays * amount + piped[:, is_intake] @ by_plant[target[is_intake]]
        output = after_plant * intake
        drained = (drains * output) @ by_section[basin.sites]
        untreated = bypassing * piped[:, is_direct] @ by_section[target[is_direct]]
        treated = (share * output[:, source])[:, is_treated] @ by_section[target[is_treated]]
        return intake, drained + untreated + treated

    plant_flow, effluent = shared_out(basin.polluter_flow, 1.0, 1.0)
    _, bod = shared_out(basin.polluter_flow * basin.raw_bod, 1 - removal, 1 - existing)
    _, oxygen = shared_out(basin.polluter_flow * basin.polluter_oxygen, 1.0, 1.0)
    route_flow = share * np.where(is_treated, plant_flow[:, source], basin.polluter_flow[source])

    reservoirs = settings.augmentation
    outlets = by_section[[reservoir.section - 1 for reservoir in reservoirs]]
    released_bod = release * np.array([reservoir.bod for reservoir in reservoirs])
    released_oxygen = release * np.array([reservoir.dissolved_oxygen for reservoir in reservoirs])
    release_prices = np.array([reservoir.cost for reservoir in reservoirs])
    release_exponents = np.array([reservoir.exponent for reservoir in reservoirs])

    plant_size = _power_law(MGD_PER_CFS * plant_flow, costs.plant_exponent)
    pipe_size = _power_law(MGD_PER_CFS * route_flow, costs.pipe_exponent)
    return Outcome(
        plant_flow,
        route_flow,
        costs.plant * plant_size * 8 * ((removal - 0.5) ** 3 - (existing - 0.5) ** 3),
        costs.pipe * decisions.miles[used] * pipe_size,
        release_prices * _power_law(release, release_exponents),
        *_flow_downstream(
            basin,
            settings,
            basin.inflow + effluent + release @ outlets,
            basin.bod_load + bod + released_bod @ outlets,
            basin.oxygen_load + oxygen + released_oxygen @ outlets,
        ),
    )


def _flow_downstream(
    basin: Basin, settings: RiverSettings, inflow: Rows, bod_load: Rows, oxygen_load: Rows
) -> tuple[Rows, Rows, Rows]:
    """Water is withdrawn after mixing at a section's head. Oxygen is not clipped at zero, which keeps it smooth."""
    flow = (inflow - basin.withdrawal) @ basin.feeds
    logs = _log(np.where(flow.real > 0, flow, np.nan))
    warmth = settings.temperature - 20
    base = math.log(10) if settings.rate_base == 10 else 1.0
    saturated = saturation(settings.temperature)
    days = basin.length * DAYS_PER_MILE_AT_ONE_FOOT_PER_SECOND / (basin.velocity * _exp(basin.velocity_exponent * logs))
    decay = base * basin.deoxygenation * settings.theta_deoxygenation**warmth * days
    reaeration = (
        base * basin.reaeration * _exp(basin.reaeration_exponent * logs) * settings.theta_reaeration**warmth * days
    )
    gap = reaeration - decay
    kept = flow / (flow + basin.withdrawal)
    bod_left, deficit_left = kept * _exp(-decay), kept * _exp(-reaeration)
    is_close = np.abs(gap.real) < 1e-6
    consumed = decay * np.where(
        is_close, bod_left * (1 - gap / 2), (bod_left - deficit_left) / np.where(is_close, 1, gap)
    )
    bod = _carried(basin, bod_left, bod_left * bod_load)
    arriving = bod_load + bod @ basin.joins
    deficit = _carried(basin, deficit_left, deficit_left * (saturated * inflow - oxygen_load) + consumed * arriving)
    return flow, bod / flow, saturated - deficit / flow


def _carried(basin: Basin, left: Rows, added: Rows) -> Rows:
    """The load leaving each section, which is what it adds, plus the share `left` of what arrives from upstream.

    Along the main stem that is a linear recurrence, which doubling solves in a few passes over whole arrays.
    """
    stem = ~basin.is_tributary
    share = left[:, stem]
    load = added[:, stem] + share * (added[:, ~stem] @ basin.joins[~stem][:, stem])
    for reach in 2 ** np.arange(int(stem.sum()).bit_length()):
        load[:, reach:] += share[:, reach:] * load[:, :-reach]
        share[:, reach:] = share[:, reach:] * share[:, :-reach]
    leaving = added.copy()
    leaving[:, stem] = load
    return leaving
