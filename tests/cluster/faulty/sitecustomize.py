"""On PYTHONPATH, this makes fits misbehave. FAULTS maps a start's number, or "*", to a fault or to seconds of delay."""

import json
import os
import signal
import time

if faults := json.loads(os.environ.get("FAULTS", "{}")):
    from fitsweep.estimators.chain import Chain

    fit = Chain.fit

    def faulty_fit(self, guess, seed=(0,)):
        fault = faults.get(str(seed[-1]), faults.get("*", 0))
        if fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600 if fault == "hang" else fault)
        return fit(self, guess, seed)

    Chain.fit = faulty_fit
