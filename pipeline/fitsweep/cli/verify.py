"""The command that looks for damage in an archive."""

from typer import Exit

from fitsweep.cli import BAD_INPUT
from fitsweep.cli.options import ArchivePath, AsJson, print_json


def verify(archive: ArchivePath, as_json: AsJson = False) -> None:
    """Read every file of an archive, and name those that are damaged."""
    from fitsweep.api.verify import verify_archive
    from fitsweep.report.status import verification_text

    verification = verify_archive(archive)
    if as_json:
        print_json(verification)
    else:
        print(verification_text(archive, verification))
    if not verification.intact:
        raise Exit(BAD_INPUT)
