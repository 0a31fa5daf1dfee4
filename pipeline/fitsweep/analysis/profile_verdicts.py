"""Adds stored profiles to a case's findings."""

from fitsweep.findings.base import NO_LIMITS
from fitsweep.findings.case import CaseFindings, LimitsMethod
from fitsweep.findings.profiles import CaseProfiles, Ending, Profile
from fitsweep.findings.verdicts import DETERMINED, Judgement, ProfileIsOpen, Verdict
from fitsweep.findings.warnings import ProfileFoundBetter


def with_profiles(findings: CaseFindings, profiled: CaseProfiles) -> CaseFindings:
    verdicts, reasons = dict(findings.identifiability), dict(findings.reasons)
    limits, optima = dict.fromkeys(profiled.parameters, NO_LIMITS), []
    is_stricter = findings.statistics is not None and profiled.level > findings.statistics.level
    for name, profile in profiled.parameters.items():
        if isinstance(profile, Profile):
            limits[name] = profile.sides[0].limit, profile.sides[1].limit
            if name in verdicts and (is_stricter or findings.limits_method[name] == LimitsMethod.UNCHECKED):
                judgement = Judgement(verdicts[name], reasons[name])
                verdicts[name], reasons[name] = _lowered(judgement, profile, profiled.level)
            if profile.better:
                optima.append(profile.better)
    best, warnings = min(optima, key=lambda optimum: optimum.loss, default=None), list(findings.warnings)
    if best:
        warnings = [warning for warning in warnings if not isinstance(warning, ProfileFoundBetter)]
        warnings.append(ProfileFoundBetter(loss=best.loss, estimates=best.estimates))
    return findings.updated(
        identifiability=verdicts,
        reasons=reasons,
        warnings=warnings,
        profile_level=profiled.level,
        profile_limits=limits,
        profiles=profiled.parameters,
        better_optimum=best,
    )


def _lowered(judgement: Judgement, profile: Profile, level: float) -> Judgement:
    """So that the verdict does not contradict the profile on its row."""
    is_open = [side.kind in (Ending.OPEN, Ending.BOUND) for side in profile.sides]
    if judgement.verdict not in DETERMINED or not any(is_open):
        return judgement
    if all(is_open):
        return Judgement(Verdict.UNIDENTIFIED, ProfileIsOpen(side="both", level=level))
    return Judgement(Verdict.WEAK, ProfileIsOpen(side="below" if is_open[0] else "above", level=level))
