"""The saved results as Markdown."""

import math

from records import Record

TOOLS = {"fitsweep": "fitsweep", "scipy": "SciPy", "copasi": "COPASI", "pypesto": "pyPESTO"}
HEADINGS = ("Problem", "Tool", "Set-up", "Per fit", "At the optimum", "Per success", "Against fitsweep")


def markdown(problems):
    lines, records = [_row(HEADINGS), "|---|---|" + "--:|" * (len(HEADINGS) - 2)], []
    for problem in problems:
        found = {tool: record for tool in TOOLS if (record := Record.read(problem, tool))}
        for place, record in enumerate(found.values()):
            lines.append(_row(("" if place else problem, TOOLS[record.tool], *_cells(record, found.get("fitsweep")))))
        records += found.values()
    return "\n\n".join(("\n".join(lines), *_notes(records))) if records else "There are no saved results."


def _cells(record, ours):
    if record.failure:
        return "", "", record.failure, "", ""
    if ours and not ours.failure and not _same_starts(record, ours):
        return "", "", "other starts: measure it again", "", ""
    count, successes, per_success = len(record.losses), record.successes, record.seconds_per_success
    if successes:
        share = f"{successes / count:.{0 if 0.1 < successes / count < 0.99 or successes == count else 1}%}"
        outcome = f"{share} ({successes:,} of {count:,})", _duration(per_success)
    else:
        outcome = f"none of {count:,}", f"none in {_duration(record.fit_seconds)}"
    ratio = ""
    if ours and ours is not record and ours.successes:
        ratio = f"{_rounded((per_success or record.fit_seconds) / ours.seconds_per_success)}×"
        ratio = ratio if successes else f"over {ratio}"
    return _duration(record.setup_seconds), _duration(record.fit_seconds / count), *outcome, ratio


def _same_starts(one, other):
    return all(math.isclose(value, other.first_start.get(name, math.nan)) for name, value in one.first_start.items())


def _notes(records):
    if timed := [f"{TOOLS[one.tool]} {_duration(one.gradient_seconds)}" for one in records if one.gradient_seconds]:
        yield f"Boehm's loss and gradient at the optimum: {', '.join(timed)}."
    loads = [one.load for one in records]
    yield f"{' and '.join(sorted({one.machine for one in records}))}; load {min(loads):.1f} to {max(loads):.1f}."
    yield ", ".join(dict.fromkeys(" ".join(pair) for one in records for pair in one.versions.items())) + "."


def _duration(seconds):
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(1e3 * seconds)} ms"


def _rounded(number):
    return f"{float(f'{number:.2g}'):,g}"


def _row(cells):
    return f"| {' | '.join(cells)} |"
