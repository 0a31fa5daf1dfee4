"""The transforms under which values are compared with their predictions, or parameters with their priors."""

import math

# A transform is this factor times the natural logarithm; 0 stands for none.
LOG_FACTORS = {None: 0.0, "log": 1.0, "log10": 1 / math.log(10)}
