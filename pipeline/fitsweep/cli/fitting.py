"""The commands that set up fits, and profile them."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from fitsweep.cli import NO_RESULT
from fitsweep.cli.options import (
    ArchivePath,
    AsJson,
    ConfigPath,
    Overrides,
    RunCode,
    Scheduler,
    Where,
    Workers,
    parse_where,
    print_json,
)

log = logging.getLogger(__name__)


def init(
    example: Annotated[str | None, Argument(help="The example or cluster profile to copy.")] = None,
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Where to put it. [default: its name]")] = None,
) -> None:
    """List the examples, or copy one to start from."""
    from fitsweep.api.examples import copy_example, copy_profile, list_examples, shipped_profiles
    from fitsweep.report import terminal
    from fitsweep.report.blocks import table
    from fitsweep.text import shell_word

    if example is None:
        print(terminal.render([table(["example", "what it shows"], list_examples().items())]))
        log.info("Copy one with: fitsweep init EXAMPLE")
        log.info(f"Cluster profiles are copied in the same way: {', '.join(shipped_profiles())}.")
    elif example in shipped_profiles():
        file = shell_word(str(copy_profile(example, folder or Path())))
        print(f"Copied the profile to {file}. Edit it, and then give it to a command as: --cluster {file}")
    else:
        config = copy_example(example, folder or Path(example))
        print(f"Copied {example} to {config.parent}. Run it with: fitsweep run {shell_word(str(config))}")


def check(config: ConfigPath, overrides: Overrides = None, as_json: AsJson = False) -> None:
    """Validate a config, and estimate its time and size."""
    from fitsweep.api.check import estimate_size
    from fitsweep.api.load import load_study
    from fitsweep.report import terminal
    from fitsweep.report.parts import parts_of
    from fitsweep.report.status import size_blocks

    study = load_study(config, overrides or ())
    if as_json:
        print_json(estimate_size(study))
        return
    verdict = f"The config is valid. {parts_of(study.config).aim(study)}"
    print(terminal.render([verdict, *size_blocks(estimate_size(study))]))


def profile(
    archive: ArchivePath,
    level: Annotated[float | None, Option(help="The confidence level. [default: statistics.level, 0.95]")] = None,
    where: Where = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    run_code: RunCode = False,
) -> None:
    """Find each parameter's profile-likelihood limits."""
    from fitsweep.api.analyses import profile_archive
    from fitsweep.api.compute import Compute
    from fitsweep.api.results import open_archive
    from fitsweep.report import terminal
    from fitsweep.report.outline import Outline

    opened, chosen = open_archive(archive, run_code), parse_where(where)
    summary = profile_archive(opened, level, chosen, Compute(None, workers, scheduler))
    if as_json:
        print_json(summary)
    else:
        print(terminal.render(Outline(opened, chosen, summary).profiles()))
    if not any(case.minima for case in summary.cases):
        raise Exit(NO_RESULT)
