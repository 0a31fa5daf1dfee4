"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

import logging
import os
import signal
import sys

from fitsweep.errors import FitsweepError, InputError
from fitsweep.startup import collect_garbage_rarely, tolerate_any_encoding

DONE, NO_RESULT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main() -> None:
    collect_garbage_rarely()
    # The matrices here are small, and BLAS threads would only take cores from the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from fitsweep.cli.app import app

    tolerate_any_encoding()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    # A closed terminal ends a run in good order too, unless nohup has said to carry on.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    log = logging.getLogger("fitsweep")
    log.setLevel(logging.INFO)
    log.addHandler(_Notices())
    log.propagate = False
    try:
        app(prog_name="fitsweep")
    except FitsweepError as error:
        log.error(f"Error: {error}")
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NO_RESULT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


class _Notices(logging.Handler):
    """Writes to whatever standard error is now, which a progress bar replaces while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        from fitsweep.report.formats import printable

        print(printable(record.getMessage()), file=sys.stderr, flush=True)
