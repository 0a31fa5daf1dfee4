"""The ranking of rival models, as a table."""

from collections.abc import Iterator

from fitsweep.findings.rivals import RivalModels
from fitsweep.findings.statistics import HypothesisTest
from fitsweep.findings.sweep import Summary
from fitsweep.report.blocks import Block, Heading, TextTable, table, titled
from fitsweep.report.formats import number, share
from fitsweep.report.sweep_tables import MOST_GROUPS
from fitsweep.report.wording import word


def original_comparisons(summary: Summary) -> list[RivalModels]:
    """Without those of further replicates, unless they are all there is."""
    return [rivals for rivals in summary.models if not rivals.coords.get("replicate")] or list(summary.models)


def model_blocks(summary: Summary) -> Iterator[Block]:
    for rivals in original_comparisons(summary)[:MOST_GROUPS]:
        yield Heading(titled("Rival models", rivals.coords))
        yield _models_table(rivals)
        yield word(rivals.conclusion)
        if rivals.posterior_unavailable and rivals.has_priors:
            yield f"The posterior share is unavailable: {word(rivals.posterior_unavailable)}."


def _models_table(rivals: RivalModels) -> TextTable:
    titles = ["model", "parameters", "loss", "AIC", "AICc", "BIC", "Akaike weight", "posterior share", "lack of fit p"]
    rows = []
    for score in rivals.models:
        criteria = [number(value, 5) for value in (score.aic, score.aicc, score.bic)]
        shares = [share(score.akaike_weight), share(score.posterior_share)]
        p_value = score.lack_of_fit.p_value if isinstance(score.lack_of_fit, HypothesisTest) else None
        rows.append([score.model, score.parameters, score.loss, *criteria, *shares, number(p_value, 3)])
    whole = table(titles, rows)
    kept = [column for column in range(len(titles)) if not column or any(row[column] != "-" for row in whole.rows)]
    return table([titles[column] for column in kept], ([row[column] for column in kept] for row in whole.rows))
