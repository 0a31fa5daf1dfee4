"""What the user is told before a study is run."""

import logging

from fitsweep.report.status import late_start_text
from fitsweep.study.base import Study

log = logging.getLogger(__name__)


def warn_before_running(study: Study) -> None:
    if late := study.late_start():
        log.warning(late_start_text(late))
