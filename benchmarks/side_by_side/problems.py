"""The problems, their published optima, and the rules that every tool is held to."""

import os
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
CONFIGS = ROOT / "configs"
RESULTS = ROOT / "outputs" / "side_by_side"
RTOL, ATOL = 1e-8, 1e-10
SUCCESS_MARGIN = 1e-3


@dataclass(frozen=True)
class Problem:
    """`budget` is each peer's CPU seconds of fitting. A problem with no `config` is read from PEtab files."""

    name: str
    optimum: float
    budget: float
    config: str | None = None
    collection_name: str | None = None

    @property
    def petab(self) -> Path | None:
        if not (self.collection_name and (folder := os.environ.get("FITSWEEP_REFERENCE_DATA"))):
            return None
        return Path(folder, "petab", "benchmarks", self.collection_name, f"{self.collection_name}.yaml").resolve()

    @property
    def is_available(self) -> bool:
        return bool(self.config or (self.petab and self.petab.is_file()))

    @property
    def starts_file(self) -> Path:
        return RESULTS / f"{self.name}.starts.csv"

    def result_file(self, tool: str) -> Path:
        return RESULTS / f"{self.name}.{tool}.json"

    def is_success(self, loss: float) -> bool:
        return loss <= self.optimum + SUCCESS_MARGIN * abs(self.optimum)

    def agrees(self, loss: float) -> bool:
        """Whether an objective, evaluated at the known optimum, is the published one."""
        return abs(loss - self.optimum) <= 0.2 * SUCCESS_MARGIN * abs(self.optimum)


PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem("bod", 25.99027, 3, "bod/sweep.yaml"),
        Problem("nonlinear", 3.3807978e-8, 20, "nonlinear/sweep.yaml"),
        Problem("propane", 0.034516179, 20, "propane/sweep.yaml"),
        Problem("pinene", 19.87217, 10, "pinene/sweep.yaml"),
        Problem("chemcell", 6.601e-5, 30, "chemcell/five_state.yaml"),
        Problem("boehm", 138.2220, 60, collection_name="Boehm_JProteomeRes2014"),
        Problem("bruno", -46.6882, 20, collection_name="Bruno_JExpBot2016"),
        Problem("crauste", 190.9652, 120, collection_name="Crauste_CellSystems2017"),
    )
}
