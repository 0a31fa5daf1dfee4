"""The error laws by name."""

from fitsweep.objectives.error_laws.base import ErrorLaw
from fitsweep.objectives.error_laws.cauchy import CAUCHY
from fitsweep.objectives.error_laws.laplace import LAPLACE
from fitsweep.objectives.error_laws.normal import NORMAL

DEFAULT_ERROR_LAW = "normal"

ERROR_LAWS: dict[str, ErrorLaw] = {
    "normal": NORMAL,
    "cauchy": CAUCHY,
    "laplace": LAPLACE,
}
