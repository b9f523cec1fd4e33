import numpy as np
import pytest
from peer_grids import cineldi_tables, own_flow, voltages
from scipy.io import savemat

from essplan import InputError, load_grid
from essplan.io.grids.matpower_text import parse_case

CASE = """function mpc = hill
%HILL  Three levels; the second transformer is listed child first.
mpc.version = '2';
mpc.baseMVA = 10;
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	40	3	0.1	0	0	0	1	1	0	110	1	1.1	0.9;
	7	1	2	0.5	0.01	0.3	1	1	0	20	1	1.1	0.9;  % the mill's bus
	12	1	1	0.2	0	0	1	1	0	20	1	1.05	0.95;
	3	1	0.2	0.05	0	0	1	1	0	0.4	1	1.1	0.9;
	9	4	5	5	0	0	1	1	0	20	1	1.1	0.9;
];
mpc.gen = [
	40	0	0	10	-10	1.02	10	1	10	0;
	12	0.5	0.1	1	-1	1	10	1	1	0;
	7	9	0	1	-1	1	10	0	1	0;
];
mpc.branch = [
	40	7	0.002	0.05	-0.001	25	0	0	0.98	150	1;
	7	12	0.02	0.015	0.002	8	0	0	0	0	1;
	3	12	0.1	0.6	0	0	0	0	1.025	0	1;
	40	12	0.1	0.1	0	0	0	0	0	0	0;
];
mpc.bus_name = {'grid'; 'mill; 50% owned'; 'O''Brien'; 'street'; 'spare'};
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **settings):
        (tmp_path / "case.m").write_bytes(text.encode(encoding))
        return load_grid(tmp_path / "case.m", **settings)

    return from_text


def manual_flow(case):
    """Bus voltages by the admittance matrix of MATPOWER's manual. The first bus is the reference."""
    bus = case["bus"][case["bus"][:, 1] != 4]
    at = {number: position for position, number in enumerate(bus[:, 0])}
    y = np.diag(bus[:, 4] + 1j * bus[:, 5]) / case["baseMVA"]
    for first, second, r, x, b, *_, tap, shift, status in case["branch"]:
        series, ratio = 1 / complex(r, x), (tap or 1) * np.exp(1j * np.radians(shift))
        own = series + 0.5j * b
        block = np.array([[own / abs(ratio) ** 2, -series / ratio.conjugate()], [-series / ratio, own]])
        y[np.ix_(*[[at[first], at[second]]] * 2)] += status * block
    power = -(bus[:, 2] + 1j * bus[:, 3])
    for generator in case["gen"]:
        power[at[generator[0]]] += generator[7] * complex(*generator[1:3])
    v = unloaded = np.linalg.solve(y[1:, 1:], -y[1:, 0] * case["gen"][0, 5])
    for _ in range(50):
        v = unloaded + np.linalg.solve(y[1:, 1:], (power[1:] / case["baseMVA"].item() / v).conj())
    return bus[1:, 0].astype(int), abs(v)


def assert_matches_the_manual(grid):
    buses, expected = manual_flow(parse_case(CASE))
    assert voltages(grid, own_flow(grid), buses) == pytest.approx(expected, abs=1e-9)


def test_a_case_has_the_physics_of_the_manual(read):
    grid = read(CASE)
    assert_matches_the_manual(grid)
    network, node = grid.network, grid.network.node_of["O'Brien"]
    assert grid.aliases["mill; 50% owned"] == "7"
    assert network.rating_bottom[node] / network.voltage_scale[node] == pytest.approx(8000)
    assert np.sqrt(network.v_min[node]) * network.voltage_scale[node] == pytest.approx(0.95)
    assert network.rating_top[network.node_of["3"]] == np.inf


IN_OHMS_AND_KW = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(2, BASE_KV) * 1e3;      %% in volts
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) * 40;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(2:3, QD) = mpc.bus(2:3, PD) .* [0.25] * sin(pi / 2); mpc.bus(3, QD) = 1 / 5;
"""
SPELLINGS = {
    "arithmetic at the end": CASE + IN_OHMS_AND_KW,
    "Windows line ends": CASE.replace("\n", "\r\n"),
    "commas": CASE.replace("\t0\t", ", 0, "),
    "no semicolons": CASE.replace(";\n", "\n"),
    "another name": CASE.replace("mpc", "hill"),
    "no function line": CASE.partition("\n")[2],
    "first format": CASE.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] ="),
    "block comment": CASE + "%{\nmpc.baseMVA = 100;\n%}\n",
    "continued row": CASE.replace("0.98\t", "0.98 ... the tap\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_grid(read, spelling):
    assert_matches_the_manual(read(SPELLINGS[spelling]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_encoding_keeps_the_names(read, encoding):
    grid = read(CASE.replace("street", "Löwenplatz"), encoding)
    assert grid.aliases["Löwenplatz"] == "3"
    assert any("read as cp1252" in warning for warning in grid.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize("as_struct", [True, False])
def test_a_mat_file_gives_the_same_grid(tmp_path, as_struct):
    case = parse_case(CASE)
    case["bus_name"] = np.array(case["bus_name"], object)
    savemat(tmp_path / "case.mat", {"mpc": case} if as_struct else case)
    grid = load_grid(tmp_path / "case.mat")
    assert_matches_the_manual(grid)
    assert grid.aliases["street"] == "3"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc = scale_load(2, mpc);", r"line 25: .*scale_load.* runs no code"),
        (CASE + "if true\nmpc.baseMVA = 1;\nend", "line 25: 'if true' cannot be read"),
        (CASE + "mpc.bus(9, PD) = 1;", "an index lies outside the matrix"),
        (CASE[:300], "line 6: a bracket is not matched"),
        (CASE.replace("\t150\t", "\t"), "its row 2 has 11 values, and its first has 10"),
        (CASE.replace("12\t1\t1", "12\t2\t1"), "gen 2 controls its voltage"),
        (CASE.replace("\t0\t0\t0;", "\t0\t0\t1;"), "branch 4 closes a loop"),
        (CASE.replace("\t0.4\t", "\t0\t"), r"Bus 3 has no nominal voltage\. Give grid\.nominal_kv"),
        (CASE.replace("mpc.baseMVA = 10;", ""), r"no mpc\.baseMVA"),
    ],
    ids=lambda value: "" if "mpc.bus" in value else value,
)
def test_what_cannot_be_read_is_refused_by_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_damaged_case_gives_a_grid_or_a_clear_error(read):
    text, rng = CASE + IN_OHMS_AND_KW, np.random.default_rng(0)
    outcomes = set()
    for _ in range(200):
        at = rng.integers(len(text))
        damage = rng.choice([*"0-;[]()'%:\n", "", "NaN", "Inf", "e300"])
        try:
            network = read(text[:at] + damage + text[at + rng.integers(3) :]).network
            assert np.isfinite([network.r, network.x, network.b_top, network.g_shunt]).all()
            outcomes.add("grid")
        except InputError as error:
            assert "case.m: " in str(error)
            outcomes.add("error")
    assert outcomes == {"grid", "error"}


def test_cineldi_matches_its_published_power_flow(shared, tmp_path):
    bus, branch, published = cineldi_tables(shared)
    savemat(tmp_path / "case.mat", {"baseMVA": 10, "bus": bus.to_numpy(), "branch": branch.to_numpy()})
    grid = load_grid(tmp_path / "case.mat")
    flow = own_flow(grid)
    assert len(grid.buses) == 124
    assert abs(voltages(grid, flow, bus.bus_i) - bus.Vm).max() < 1e-8
    assert flow.connection_kw.item() == pytest.approx(1000 * published.p_from_mw[0], abs=1e-3)
    assert flow.connection_kvar.item() == pytest.approx(1000 * published.q_from_mvar[0], abs=1e-3)
    assert flow.losses_kw.item() == pytest.approx(1000 * (published.p_from_mw + published.p_to_mw).sum())
