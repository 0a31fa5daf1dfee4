"""Findings in plain sentences."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fitsweep.errors import listing
from fitsweep.report.formats import number, share
from fitsweep.status import Status
from fitsweep.study.plan import describe_coords
from fitsweep.text import count_of

Record = Mapping[str, Any]


def joined(words: Sequence[str]) -> str:
    return listing(words, 12) if len(words) < 2 or len(words) > 12 else f"{', '.join(words[:-1])} and {words[-1]}"


def progress_sentences(summary: Record) -> Iterator[str]:
    fits = summary["fits"]
    if not summary["complete"]:
        missing = fits["planned"] - fits["done"]
        yield f"Incomplete: {missing:,} of the {fits['planned']:,} fits are missing, so the findings may change."
    if summary["failures"]:
        reason, count = next(iter(summary["failures"].items()))
        commonest = f"The commonest reason is {reason} ({count:,}): {Status[reason.upper()].advice}."
        yield f"{fits['failed']:,} of {count_of(fits['done'], 'fit')} did not converge. {commonest}"


def minima_sentence(case: Record) -> str:
    best, done, found = case["minima"][0], case["starts"]["done"], case["minima_found"]
    text = f"The lowest loss is {number(best['loss'])}, and {best['starts']:,} of {count_of(done, 'start')} reached it."
    if found > 1:
        at_least = "" if all(minimum["resolved"] for minimum in case["minima"]) else "at least "
        text += f" There are {at_least}{found:,} minima; the next has loss {number(case['minima'][1]['loss'])}."
    elif done > 1:
        text += " No other minimum was found."
    if done > 1:
        chance = f"about {share(case['new_minimum_chance'])}" if case["new_minimum_chance"] else f"under 1 in {done:,}"
        text += f" The chance that a further start finds a new one is {chance}."
    return text


def identifiability_sentence(case: Record) -> str:
    def having(*verdicts: str) -> list[str]:
        return [name for name, verdict in case["identifiability"].items() if verdict in verdicts]

    parts = []
    if names := having("identified"):
        parts.append(f"The data determine {joined(names)}.")
    if names := having("weak"):
        parts.append(f"{'They' if parts else 'The data'} determine {joined(names)} only loosely.")
    if names := having("unidentified", "runaway"):
        combinations = [
            f"{one['formula']} = {with_error(one['value'], one['standard_error'])}" for one in case["combinations"]
        ]
        rest = f", but they do determine {joined(combinations)}" if combinations else ""
        parts.append(f"{'They' if parts else 'The data'} do not determine {joined(names)}{rest}.")
    if names := having("at_bound"):
        parts.append(f"The best fit has {joined(names)} on a bound.")
    return " ".join(parts)


def with_error(value: float, error: float | None) -> str:
    return number(value, 4) + ("" if error is None else f" ± {number(error, 2)}")


def test_sentences(case: Record, only_significant: bool = False) -> Iterator[str]:
    statistics, several = case["statistics"], len(case["statistics"]["responses"]) > 1
    tests = [("", statistics["lack_of_fit"])]
    tests += [(name, own[key]) for name, own in statistics["responses"].items() for key in ("portmanteau", "reference")]
    conclusions: dict[str, list[tuple[str, str]]] = {}
    for name, test in tests:
        if "conclusion" in test and (test["significant"] or not (only_significant or name)):
            text, _, chance = test["conclusion"].rpartition(" (")
            conclusions.setdefault(text, []).append((name, chance.rstrip(").")))
    for text, found in conclusions.items():
        yield f"{text} ({'; '.join(f'{name}: {chance}' if name and several else chance for name, chance in found)})."
    if "conclusion" in statistics["validation"] and not only_significant:
        yield statistics["validation"]["conclusion"]


def _sections(numbers: Sequence[int]) -> str:
    return f"section{'s' * (len(numbers) > 1)} {joined(list(map(str, numbers)))}" if numbers else ""


def optimum_sentences(case: Record) -> Iterator[str]:
    """Also of the nearest miss, where nothing is feasible."""
    if plan := case.get("plan"):
        binding, broken = (_sections(plan[key]) for key in ("binding_sections", "violated_sections"))
        standard = f"the standard of {plan['standard']:g} mg/l"
        if broken:
            subject = "The nearest to a feasible plan" if "starts" in case else "This plan"
            yield f"{subject} breaks {standard} in {broken}, with only {plan['lowest_oxygen']:.4g} mg/l."
        else:
            pipes = count_of(sum(route["miles"] > 0 for route in plan["routes"]), "pipe")
            where = f", which binds in {binding}" if binding else ""
            yield f"The plan costs ${plan['cost']:,.0f} and has {pipes}. It meets {standard}{where}."
    for state, words in (("binding", "These constraints bind"), ("broken", "These constraints are broken")):
        if formulas := list(
            dict.fromkeys(one["formula"] for one in case.get("constraints", ()) if one["state"] == state)
        ):
            yield f"{words}: {'; '.join(formulas)}."


def case_sentences(case: Record) -> list[str]:
    if case["loss"] is None:
        return [*case["warnings"], *optimum_sentences(case)] or ["No fit of this case has finished yet."]
    texts = [minima_sentence(case), identifiability_sentence(case), *optimum_sentences(case), *case["warnings"]]
    return [text for text in (*texts, *(test_sentences(case) if case["statistics"] else ())) if text]


def lowest_sentences(cases: Sequence[Record]) -> Iterator[str]:
    """Where the loss is lowest along the axes of values, for each setting of the others."""
    groups: dict[str, list[Record]] = {}
    for case in cases:
        if case["loss"] is not None and case["statistics"] and "replicate" not in case["coords"] and _values(case):
            others = {name: label for name, label in case["coords"].items() if name not in _values(case)}
            groups.setdefault(describe_coords(others), []).append(case)
    for place, members in groups.items():
        if len(members) > 1:
            best = min(members, key=lambda case: case["loss"])
            ends = [
                name
                for name, value in _values(best).items()
                if value in (min(found := [case["coords"][name] for case in members]), max(found))
                and len(set(found)) > 2
            ]
            edge = f" That is an end of the range of {joined(ends)}, so a lower loss may lie beyond it." if ends else ""
            yield f"The loss is lowest at {describe_coords(_values(best))}{f' (for {place})' if place else ''}.{edge}"


def undetermined_sentences(cases: Sequence[Record]) -> Iterator[str]:
    fitted = [case for case in cases if case["loss"] is not None]
    loose = [case for case in fitted if {"unidentified", "runaway"} & set(case["identifiability"].values())]
    if len(fitted) > 1 and loose:
        places = joined([describe_coords(case["coords"]) for case in loose[:4]]) + " and others" * (len(loose) > 4)
        yield f"In {len(loose):,} of the {len(fitted):,} cases the data leave parameters undetermined: {places}."
    if len(cases) > 1 and len(fitted) < len(cases):
        yield f"{len(cases) - len(fitted):,} of the {len(cases):,} cases have no converged fit."


def _values(case: Record) -> dict[str, float]:
    return {name: label for name, label in case["coords"].items() if isinstance(label, float)}
