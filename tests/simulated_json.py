"""What `fitsweep simulate CONFIG --json` prints, without the command."""

from fitsweep.api.load import load_study
from fitsweep.api.simulate import simulate_study
from fitsweep.report.wording import worded_json


def simulate_config(config, where, overrides=()):
    return worded_json(simulate_study(load_study(config, overrides), where))
