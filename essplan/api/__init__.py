"""The public names of `essplan`. Modules imported here load heavy libraries only when they use them."""

from essplan.api.plans import evaluate, plan
from essplan.api.stages import (
    Block1Solution,
    OperatingCost,
    operating_cost,
    power_flow,
    solve_block1,
    solve_block2,
)
from essplan.areas.commands import area, assess
from essplan.execution.options import PlanOptions
from essplan.export.conic_export import assemble
from essplan.export.cvxpy_blocks import CvxpyBlock, cvxpy_block1, cvxpy_block2, cvxpy_one_cost
from essplan.export.pandapower_export import to_pandapower
from essplan.io.cbf import write_cbf
from essplan.io.example import example_study
from essplan.io.grids import from_pandapower, from_power_grid_model, load_grid
from essplan.io.grids.simbench import history_from_simbench
from essplan.io.result_file import load_result, save_result
from essplan.io.scenario_file import save_scenarios
from essplan.io.study_file import load_study
from essplan.model.additions import Addition
from essplan.model.area import AreaResult
from essplan.model.business_case import BusinessCase, CashFlow, Deferral, FirstBreach, LimitDay
from essplan.model.conic_problem import ConicProblem
from essplan.model.control import Controller, Observation
from essplan.model.dated_prices import DatedPrices
from essplan.model.economics import Economics
from essplan.model.equipment import CapacitorOffer, LineRegulatorOffer, LineType, TransformerType
from essplan.model.errors import EssplanError, InfeasibleError, InputError, SolverError
from essplan.model.figures import Figures
from essplan.model.flexibility import Contract, FlexibilityOffer
from essplan.model.futures import Future
from essplan.model.grid import Grid, Line, Regulator, Shunt, Switch, TapChanger, Transformer
from essplan.model.grid.profiles import forecast_from_profiles
from essplan.model.growth import Growth
from essplan.model.history import History
from essplan.model.inverters import Inverters
from essplan.model.notice import Notice
from essplan.model.outages import EmergencyLimits, OutageCheck
from essplan.model.progress import Progress, ProgressCallback
from essplan.model.reinforcement import Reinforcement, Upgrade
from essplan.model.replay import ConsecutiveDays, Replay, ReplayedDays, Violation
from essplan.model.result import (
    Alternative,
    Alternatives,
    Appraisal,
    Block1,
    Block2,
    BuiltOption,
    Exactness,
    Extremes,
    FirstStep,
    FutureOutcome,
    GridState,
    Headroom,
    Job,
    ReductionRecord,
    Result,
    Schedules,
    SiteSet,
    SizePoint,
    Trigger,
    Unserved,
)
from essplan.model.scenarios import Forecast, Reduction, Scenarios, Uncertainty
from essplan.model.storage import Battery, Storage
from essplan.model.study import Dispatch, Study, Validation
from essplan.powerflow.flows import PowerFlow
from essplan.report.figure import draw
from essplan.report.page import write_report
from essplan.scenarios.distance import cdf_distance, scenario_distances
from essplan.scenarios.generate import generate_scenarios
from essplan.scenarios.history_arrays import history_from_days
from essplan.scenarios.reduce import reduce_scenarios
from essplan.sweeps.sweep import sweep

__all__ = [
    "Addition",
    "Alternative",
    "Alternatives",
    "Appraisal",
    "AreaResult",
    "Battery",
    "Block1",
    "Block1Solution",
    "Block2",
    "BuiltOption",
    "BusinessCase",
    "CapacitorOffer",
    "CashFlow",
    "ConicProblem",
    "ConsecutiveDays",
    "Contract",
    "Controller",
    "CvxpyBlock",
    "DatedPrices",
    "Deferral",
    "Dispatch",
    "Economics",
    "EmergencyLimits",
    "EssplanError",
    "Exactness",
    "Extremes",
    "Figures",
    "FirstBreach",
    "FirstStep",
    "FlexibilityOffer",
    "Forecast",
    "Future",
    "FutureOutcome",
    "Grid",
    "GridState",
    "Growth",
    "Headroom",
    "History",
    "InfeasibleError",
    "InputError",
    "Inverters",
    "Job",
    "LimitDay",
    "Line",
    "LineRegulatorOffer",
    "LineType",
    "Notice",
    "Observation",
    "OperatingCost",
    "OutageCheck",
    "PlanOptions",
    "PowerFlow",
    "Progress",
    "ProgressCallback",
    "Reduction",
    "ReductionRecord",
    "Regulator",
    "Reinforcement",
    "Replay",
    "ReplayedDays",
    "Result",
    "Scenarios",
    "Schedules",
    "Shunt",
    "SiteSet",
    "SizePoint",
    "SolverError",
    "Storage",
    "Study",
    "Switch",
    "TapChanger",
    "Transformer",
    "TransformerType",
    "Trigger",
    "Uncertainty",
    "Unserved",
    "Upgrade",
    "Validation",
    "Violation",
    "area",
    "assemble",
    "assess",
    "cdf_distance",
    "cvxpy_block1",
    "cvxpy_block2",
    "cvxpy_one_cost",
    "draw",
    "evaluate",
    "example_study",
    "forecast_from_profiles",
    "from_pandapower",
    "from_power_grid_model",
    "generate_scenarios",
    "history_from_days",
    "history_from_simbench",
    "load_grid",
    "load_result",
    "load_study",
    "operating_cost",
    "plan",
    "power_flow",
    "reduce_scenarios",
    "save_result",
    "save_scenarios",
    "scenario_distances",
    "solve_block1",
    "solve_block2",
    "sweep",
    "to_pandapower",
    "write_cbf",
    "write_report",
]
