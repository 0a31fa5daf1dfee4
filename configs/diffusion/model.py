"""Uptake by a slab whose diffusivity depends on its concentration: a partial differential equation."""

import numpy as np
from scipy.integrate import odeint

CELLS = 20


def uptake(time, D, swelling, half_thickness):
    """The mean concentration at each time, with the faces held at 1."""
    width = half_thickness / CELLS

    def rates(c, _):
        potential = D * (c + swelling * c**2 / 2)
        face = 2 * (D * (1 + swelling / 2) - potential[-1])
        return np.diff(np.concatenate([[0], np.diff(potential), [face]])) / width**2

    profiles = odeint(rates, np.zeros(CELLS), np.append(0, time), rtol=1e-10, atol=1e-12, ml=1, mu=1)[1:]
    return {"mean": profiles.mean(axis=1), "centre": profiles[:, 0]}
