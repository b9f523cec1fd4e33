"""The public names of `essplan`. Modules imported here load heavy libraries only when they use them."""

from essplan.io.example import example_study
from essplan.io.result_file import load_result, save_result
from essplan.io.scenario_file import save_scenarios
from essplan.io.study_file import load_study
from essplan.model.economics import Economics
from essplan.model.errors import EssplanError, InfeasibleError, InputError, SolverError
from essplan.model.result import Result
from essplan.model.scenarios import Forecast, Reduction, Scenarios, Uncertainty
from essplan.model.storage import Battery, Storage
from essplan.model.study import Study, Validation
from essplan.report.figure import draw
from essplan.report.page import write_report

__all__ = [
    "Battery",
    "Economics",
    "EssplanError",
    "Forecast",
    "InfeasibleError",
    "InputError",
    "Reduction",
    "Result",
    "Scenarios",
    "SolverError",
    "Storage",
    "Study",
    "Uncertainty",
    "Validation",
    "draw",
    "example_study",
    "load_result",
    "load_study",
    "save_result",
    "save_scenarios",
    "write_report",
]
