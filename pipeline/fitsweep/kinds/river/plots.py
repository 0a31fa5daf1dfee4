"""A river's oxygen profile."""

import numpy as np
from matplotlib.axes import Axes

from fitsweep.errors import InputError
from fitsweep.findings.case import CaseFindings
from fitsweep.kinds.river.findings import RiverFindings
from fitsweep.report.plots.style import BLUE, GREY, ORANGE, Entry, finish, legend


def plot_oxygen(ax: Axes, case: CaseFindings) -> Axes:
    if not isinstance(case, RiverFindings) or case.plan is None:
        raise InputError("this archive does not hold a river.")
    plan = case.plan
    miles, oxygen, is_tributary = np.array(plan.miles), np.array(plan.oxygen), np.array(plan.is_tributary)
    entries: list[Entry] = [
        (*ax.plot(miles[~is_tributary], oxygen[~is_tributary], ".-", color=BLUE, lw=1.2), "main stem"),
        (*ax.plot(miles[is_tributary], oxygen[is_tributary], "^", color=GREY, ms=3.5), "tributaries"),
        (ax.axhline(plan.standard, color=ORANGE, ls="--", lw=1), "standard"),
    ]
    for sections, marker, label in ((plan.binding_sections, "o", "binding"), (plan.violated_sections, "X", "violated")):
        if sections:
            places = np.array(sections) - 1
            entries.append((*ax.plot(miles[places], oxygen[places], marker, color=ORANGE, ms=5), label))
    ax.set_ylim(min(0.0, 1.1 * oxygen.min()), 1.1 * max(oxygen.max(), plan.standard))
    legend(ax, entries)
    return finish(ax, "Dissolved oxygen at the end of each section", "miles downstream", "mg/l")
