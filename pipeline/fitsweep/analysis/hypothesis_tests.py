"""F and chi-square tests, each at the level that the config sets for its question."""

import math
from typing import NamedTuple

from scipy import special

from fitsweep.config.statistics import StatisticsSettings
from fitsweep.findings.statistics import Answer, ChiSquareTest, FTest, Question


class Tester(NamedTuple):
    settings: StatisticsSettings
    responses: int = 1  # how many are each asked the same question

    def significance(self, question: Question) -> float:
        return self.settings.significance_of(question)

    def is_significant(self, question: Question, p_value: float) -> bool:
        return bool(p_value < self.significance(question))

    def answer(self, question: Question, p_value: float) -> Answer:
        return Answer(
            question=question,
            significant=self.is_significant(question, p_value),
            p_value=p_value,
            significance=self.significance(question),
            among=self.responses,
        )

    def f_test(self, question: Question, squares: float, dof: float, error_squares: float, error_dof: float) -> FTest:
        ratio = max(squares, 0.0) / dof / (error_squares / error_dof) if error_squares else math.inf
        answer = self.answer(question, special.fdtrc(dof, error_dof, ratio))
        return FTest(
            f=ratio,
            degrees_of_freedom=(dof, error_dof),
            p_value=answer.p_value,
            significant=answer.significant,
            conclusion=answer,
        )

    def chi_square_test(self, question: Question, squares: float, dof: float) -> ChiSquareTest:
        answer = self.answer(question, special.chdtrc(dof, squares))
        return ChiSquareTest(
            chi_square=squares,
            degrees_of_freedom=(dof,),
            p_value=answer.p_value,
            significant=answer.significant,
            conclusion=answer,
        )
