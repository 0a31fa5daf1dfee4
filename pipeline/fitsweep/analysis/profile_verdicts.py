"""Revises a case's findings by its profiles, which see what the linearisation cannot."""

from fitsweep.findings.base import NO_LIMITS
from fitsweep.findings.case import CaseFindings
from fitsweep.findings.profiles import CaseProfiles, Ending, Profile
from fitsweep.findings.verdicts import Judgement, ProfileCloses, ProfileIsOpen, Verdict
from fitsweep.findings.warnings import ProfileFoundBetter


def with_profiles(findings: CaseFindings, profiled: CaseProfiles) -> CaseFindings:
    verdicts, reasons = dict(findings.identifiability), dict(findings.reasons)
    limits, optima = dict.fromkeys(profiled.parameters, NO_LIMITS), []
    for name, profile in profiled.parameters.items():
        if isinstance(profile, Profile):
            limits[name] = profile.sides[0].limit, profile.sides[1].limit
            if name in verdicts:
                verdicts[name], reasons[name] = _revised(Judgement(verdicts[name], reasons[name]), profile)
            if profile.better:
                optima.append(profile.better)
    best, warnings = min(optima, key=lambda optimum: optimum.loss, default=None), list(findings.warnings)
    if best:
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


def _revised(judgement: Judgement, profile: Profile) -> Judgement:
    """A side is open if it runs out or meets its own bound."""
    lower, upper = profile.sides
    endings = {lower.kind, upper.kind}
    if judgement.verdict in (Verdict.RUNAWAY, Verdict.AT_BOUND) or Ending.FAILED in endings:
        return judgement
    if endings <= {Ending.OPEN, Ending.BOUND}:
        return Judgement(Verdict.UNIDENTIFIED, ProfileIsOpen(side="both"))
    if judgement.verdict == Verdict.UNIDENTIFIED:
        if endings == {Ending.CLOSED} and lower.limit is not None and upper.limit is not None:
            return Judgement(Verdict.WEAK, ProfileCloses(lower=lower.limit, upper=upper.limit))
    elif Ending.OPEN in endings:
        return Judgement(Verdict.WEAK, ProfileIsOpen(side="below" if lower.kind == Ending.OPEN else "above"))
    return judgement
