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
from essplan.scenarios.distance import cdf_distance, scenario_distances
from essplan.scenarios.generate import generate_scenarios
from essplan.scenarios.reduce import reduce_scenarios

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
    "cdf_distance",
    "draw",
    "example_study",
    "generate_scenarios",
    "load_result",
    "load_study",
    "reduce_scenarios",
    "save_result",
    "save_scenarios",
    "scenario_distances",
    "write_report",
]
