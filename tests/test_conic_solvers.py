"""The adapters' statuses and dual signs, the checks on their answers, and CBF files."""

from dataclasses import replace

import mosek
import numpy as np
import pytest
from random_feeders import random_case
from scipy import sparse

from essplan.io.cbf import write_cbf
from essplan.model.conic_problem import ConicProblem
from essplan.model.errors import InputError, SolverError
from essplan.planning.conic_assembly import assemble_scenarios
from essplan.planning.conic_engine import ConicEngine
from essplan.solvers import clarabel_adapter, conic, mosek_adapter
from essplan.solvers.answer import Answer
from essplan.solvers.conic import solve_conic

# Minimise t + 1 with x = 3, y ≥ 4 and t ≥ |(x, y)|.
TRIANGLE = ConicProblem(
    c=np.array([1.0, 0, 0]),
    A=sparse.csc_matrix(-np.eye(3)[[1, 2, 0, 1, 2]]),
    b=np.array([-3.0, -4, 0, 0, 0]),
    zero_rows=1,
    nonnegative_rows=1,
    cone_sizes=np.array([3], dtype=np.int32),
    offset=1.0,
    cost_unit=10.0,
)
X, Z = np.array([5.0, 3, 4]), np.array([0.6, 0.8, 1, -0.6, -0.8])
# The same with t ≤ 2 in place of y ≥ 4.
IMPOSSIBLE = replace(
    TRIANGLE,
    A=sparse.csc_matrix(np.eye(3)[[1, 0, 0, 1, 2]] * [[-1], [1], [-1], [-1], [-1]]),
    b=np.array([-3.0, 2, 0, 0, 0]),
)


def problem_in(task):
    """A MOSEK task's data, read back through MOSEK's own calls."""
    columns, kinds = task.getnumvar(), mosek.domaintype
    keys, _, _ = task.getvarboundslice(0, columns)
    assert all(key == mosek.boundkey.fr for key in keys) and task.getobjsense() == mosek.objsense.minimize
    row, column, value = task.getaccftrip()
    g = np.array(task.getaccgvector())
    rows = [(sparse.csr_matrix((value, (row, column)), shape=(len(g), columns)), g)]
    blocks = [(task.getdomaintype(task.getaccdomain(k)), task.getaccn(k)) for k in range(task.getnumacc())]
    if count := task.getnumcon():  # MOSEK reads a file's linear rows as bounded rows.
        row, column, value = task.getatrip()
        keys, lower, _ = task.getconboundslice(0, count)
        rows.insert(0, (sparse.csr_matrix((value, (row, column)), shape=(count, columns)), -np.array(lower)))
        blocks[:0] = [({"fx": kinds.rzero, "lo": kinds.rplus}[str(key)[-2:]], 1) for key in keys]
    order = [[kinds.rzero, kinds.rplus, kinds.quadratic_cone].index(kind) for kind, _ in blocks]
    assert order == sorted(order)
    sizes, order = np.array([size for _, size in blocks]), np.array(order)
    return ConicProblem(
        c=np.array(task.getc()),
        A=-sparse.vstack([matrix for matrix, _ in rows], format="csc"),
        b=np.concatenate([constant for _, constant in rows]),
        zero_rows=int(sizes[order == 0].sum()),
        nonnegative_rows=int(sizes[order == 1].sum()),
        cone_sizes=sizes[order == 2],
        offset=task.getcfix(),
    )


@pytest.fixture
def mosek_stand_in(monkeypatch):
    """In place of the licensed optimiser, Clarabel solves the task's data and stores its answer in the task.

    The answer is stored under MOSEK's documented signs, and MOSEK's own measure of it confirms them.
    """

    def optimize(task):
        problem, interior = problem_in(task), mosek.soltype.itr
        answer = next(clarabel_adapter.answers(problem))
        task.putxx(interior, answer.x)
        start = 0
        for k in range(task.getnumacc()):
            task.putaccdoty(interior, k, answer.z[start : (start := start + task.getaccn(k))])
        task.updatesolutioninfo(interior)
        if answer.claim == "point":
            assert task.getdualobj(interior) == pytest.approx(task.getprimalobj(interior), rel=1e-5)
            assert max(task.getdviolvar(interior, range(len(answer.x)))) < 1e-4
        statuses = {"point": mosek.solsta.optimal, "infeasible": mosek.solsta.prim_infeas_cer}
        task.getsolsta = lambda _: statuses.get(answer.claim, mosek.solsta.dual_infeas_cer)

    monkeypatch.setattr(mosek.Task, "optimize", optimize)


@pytest.mark.parametrize("solver", conic.SOLVERS)
def test_each_solver_gives_the_closed_form_and_its_duals(solver, mosek_stand_in):
    optimum = solve_conic(TRIANGLE, solver)
    assert optimum.x == pytest.approx(X, abs=1e-4)
    assert optimum.z == pytest.approx(Z, abs=1e-3)
    assert optimum.bound == pytest.approx(60)


@pytest.mark.parametrize("solver", conic.SOLVERS)
def test_infeasible_and_unbounded_problems_are_told_apart(solver, mosek_stand_in):
    assert solve_conic(IMPOSSIBLE, solver) is None
    with pytest.raises(SolverError, match="found no optimum"):
        solve_conic(replace(TRIANGLE, c=-TRIANGLE.c), solver)


@pytest.mark.parametrize(
    "answer",
    [
        Answer("point", "Solved", X + np.array([1e-3, 0, 0]), Z),  # a gap
        Answer("point", "Solved", X - np.array([0, 1e-3, 0]), Z),  # off a zero row
        Answer("point", "Solved", X - np.array([0, 0, 1e-3]), Z),  # off an inequality
        Answer("point", "Solved", X + np.array([0, 0, 1e-3]), Z),  # outside a cone
        Answer("point", "Solved", X, Z + np.array([4e-3, -3e-3, 0, 0, 0])),  # not dual feasible
        Answer("point", "Solved", X * np.nan, Z),
        Answer("nothing", "MaxIterations", X, Z),
        Answer("infeasible", "AlmostPrimalInfeasible", X, Z),  # no certificate
    ],
)
def test_a_false_claim_is_refused_and_the_next_settings_are_tried(answer, monkeypatch):
    monkeypatch.setattr(clarabel_adapter, "answers", lambda _: iter([answer]))
    with pytest.raises(SolverError, match=answer.status):
        solve_conic(TRIANGLE, "clarabel")
    good = Answer("point", "AlmostSolved", X, Z)
    monkeypatch.setattr(clarabel_adapter, "answers", lambda _: iter([answer, good]))
    assert solve_conic(TRIANGLE, "clarabel").x is X


def test_an_unknown_or_missing_solver_is_named_with_the_remedy(monkeypatch):
    with pytest.raises(InputError, match=r'no solver "gurobi".*clarabel, ecos, mosek'):
        solve_conic(TRIANGLE, "gurobi")
    monkeypatch.setattr(conic, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r'pip install "essplan\[ecos\]"'):
        solve_conic(TRIANGLE, "ecos")


def test_mosek_without_a_licence_says_so(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    with pytest.raises(InputError, match=r"no licence.*MOSEKLM_LICENSE_FILE"):
        solve_conic(TRIANGLE, "mosek")


def test_the_engine_runs_through_the_mosek_adapter(mosek_stand_in):
    subproblem, request = random_case(1, "ampacity", short=True)
    found, expected = (ConicEngine(subproblem, solver=name).solve(request) for name in ("mosek", "clarabel"))
    assert found.cost == pytest.approx(expected.cost, rel=1e-6)
    assert found.target_slope == pytest.approx(expected.target_slope, abs=1e-3)


@pytest.mark.parametrize("through", ["task", "file"])
def test_mosek_reads_back_the_very_same_problem(through, tmp_path):
    problem, _ = assemble_scenarios(*random_case(2, "all"))
    with mosek.Task() as task:
        if through == "task":
            mosek_adapter.load(task, problem)
        else:
            write_cbf(problem, tmp_path / "day.cbf")
            task.readdata(str(tmp_path / "day.cbf"))
        found = problem_in(task)
    assert problem.offset > 0 and abs(found.A - problem.A).max() < 1e-12
    for name in ("c", "b", "zero_rows", "nonnegative_rows", "cone_sizes", "offset"):
        np.testing.assert_array_equal(getattr(found, name), getattr(problem, name))
