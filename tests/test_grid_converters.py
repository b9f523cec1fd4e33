"""OpenDSS and CIM models, by way of pandapower's converters and its JSON."""

from math import sqrt

import numpy as np
import pandapower as pp
import pytest
from peer_grids import LIMITS, own_flow, voltages

import essplan
from essplan.model.grid.elements import Unit

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

OPENDSS = """
New Circuit.hill basekv=20 pu=1.02 bus1=grid MVAsc3=1e9 MVAsc1=1e9
New Line.cable bus1=grid bus2=mill length=4 units=km r1=0.3 x1=0.12 r0=0.9 x0=0.4 c1=0 c0=0 normamps=250
New Transformer.station buses=[mill street] kvs=[20 0.4] kvas=[400 400] %rs=[0.6 0.6] xhl=3.8
New Line.lane bus1=street bus2=farm length=150 units=m r1=2e-4 x1=8e-5 r0=8e-4 x0=3e-4 c1=0 c0=0
New Load.mill bus1=mill kv=20 kw=1500 kvar=400 vminpu=0.8
New Load.farm bus1=farm kv=0.4 kw=90 kvar=20 vminpu=0.8
New Capacitor.bank bus1=mill kv=20 kvar=300
{more}
Set VoltageBases=[20 0.4]
CalcVoltageBases
Set tolerance=1e-9
"""


def through_json(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return essplan.load_grid(folder / "net.json", **LIMITS)


def opendss_grid(folder, more=""):
    converter = pytest.importorskip("pandapower.converter.opendss", reason="This pandapower has none.")
    (folder / "master.dss").write_text(OPENDSS.format(more=more))
    return through_json(converter.from_opendss(str(folder / "master.dss")), folder)


def test_a_balanced_opendss_feeder_has_the_power_flow_of_opendss(tmp_path):
    grid = opendss_grid(tmp_path)
    from opendssdirect import Circuit

    flow = own_flow(grid)
    assert voltages(grid, flow, Circuit.AllBusNames()) == pytest.approx(Circuit.AllBusMagPu()[::3], abs=1e-6)
    assert 1000 * flow.losses_kw.item() == pytest.approx(Circuit.Losses()[0], rel=1e-4)
    balanced, rating, lengths = grid.warnings
    assert "balanced equivalent of an OpenDSS model" in balanced
    assert rating.startswith("'line 1': the rating of 400 A")
    assert "add up to 154 km" in lengths  # In OpenDSS, r1 after units=m clears the lane's unit.


def test_a_bank_of_single_phase_regulators_is_one_unit_at_the_mean_tap(tmp_path):
    more = "\n".join(
        f"New Transformer.reg{phase} phases=1 buses=[mill.{phase} lifted.{phase}] kvs=[11.547 11.547] "
        f"kvas=[500 500] taps=[1 {tap}] xhl=0.5 %rs=[0.1 0.1]\n"
        f"New Load.at{phase} phases=1 bus1=lifted.{phase} kv=11.547 kw=300 kvar=60 vmaxpu=1.2"
        for phase, tap in ((1, 1.05), (2, 1.0125), (3, 1.0375))
    )
    grid = opendss_grid(tmp_path, more)
    from opendssdirect import Circuit

    by_phase = np.reshape(Circuit.AllBusMagPu(), (-1, 3))
    flow = own_flow(grid)
    assert voltages(grid, flow, Circuit.AllBusNames()) == pytest.approx(by_phase.mean(axis=1), abs=1e-5)
    amperes_at_rating = abs(900 + 180j) / 1500 / by_phase[-1].mean() * 3.1 / 3
    assert flow.max_loading_percent[grid.network.node_of["lifted"]] == pytest.approx(
        100 * amperes_at_rating, rel=1e-3
    )
    assert any("phases of one bank" in warning for warning in grid.warnings) and not grid.spares


def test_laterals_and_what_the_converter_skipped_are_named(tmp_path):
    more = "New Line.spur bus1=farm.1 bus2=barn.1 phases=1 r1=0.05\nNew Reactor.coil bus1=mill kv=20 kvar=50"
    balanced, skipped, *_ = opendss_grid(tmp_path, more).warnings
    assert "one or two phases (1)" in balanced
    assert "coil" in skipped


def write_cgmes(folder):
    """Equipment and steady state of: the grid at 20.4 kV, a cable, a 400 kVA transformer and two loads."""
    eq, ssh = [], []

    def add(kind, id, values, state=None):
        for profile, attribute, entries in ((eq, f'ID="{id}"', values), (ssh, f'about="#{id}"', state)):
            if entries is not None:
                body = "".join(
                    f'<cim:{key} rdf:resource="{value}"/>'
                    if "#" in str(value)
                    else f"<cim:{key}>{value}</cim:{key}>"
                    for key, value in (
                        entries | ({"IdentifiedObject.name": id} if profile is eq else {})
                    ).items()
                )
                profile.append(f"<cim:{kind} rdf:{attribute}>{body}</cim:{kind}>")

    def element(kind, id, nodes, values, state=None):
        add(kind, id, values, state)
        for number, node in enumerate(nodes, 1):
            ends = {"Terminal.ConductingEquipment": f"#{id}", "Terminal.ConnectivityNode": f"#{node}"}
            add(
                "Terminal",
                f"{id}{number}",
                ends | {"ACDCTerminal.sequenceNumber": number},
                {"ACDCTerminal.connected": "true"},
            )

    cim = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
    add("Substation", "site", {})
    for node, kv in (("grid", 20), ("mill", 20), ("street", 0.4)):
        add("BaseVoltage", f"{node}_kv", {"BaseVoltage.nominalVoltage": kv})
        add(
            "VoltageLevel",
            f"{node}_level",
            {"VoltageLevel.BaseVoltage": f"#{node}_kv", "VoltageLevel.Substation": "#site"},
        )
        add("ConnectivityNode", node, {"ConnectivityNode.ConnectivityNodeContainer": f"#{node}_level"})
    control = {
        "RegulatingControl.mode": f"{cim}RegulatingControlModeKind.voltage",
        "RegulatingControl.Terminal": "#supply1",
    }
    add(
        "RegulatingControl",
        "control",
        control,
        {"RegulatingControl.enabled": "true", "RegulatingControl.targetValue": 20.4},
    )
    state = {"RegulatingCondEq.controlEnabled": "true", "ExternalNetworkInjection.referencePriority": 1}
    element(
        "ExternalNetworkInjection",
        "supply",
        ["grid"],
        {"RegulatingCondEq.RegulatingControl": "#control"},
        state,
    )
    cable = {
        f"ACLineSegment.{key}": value for key, value in {"r": 1.2, "x": 0.5, "bch": 3e-4, "gch": 0}.items()
    }
    element("ACLineSegment", "cable", ["grid", "mill"], cable | {"Conductor.length": 4})
    element("PowerTransformer", "station", ["mill", "street"], {})
    for number, kv, r, x in ((1, 20, 12, sqrt(40**2 - 12**2)), (2, 0.4, 0, 0)):
        end = {"PowerTransformer": "#station", "ratedS": 0.4, "ratedU": kv, "r": r, "x": x, "b": 0, "g": 0}
        place = {"TransformerEnd.endNumber": number, "TransformerEnd.Terminal": f"#station{number}"}
        add(
            "PowerTransformerEnd",
            f"end{number}",
            {f"PowerTransformerEnd.{k}": v for k, v in end.items()} | place,
        )
    for node, mw in (("mill", 1.5), ("street", 0.2)):
        element(
            "EnergyConsumer", f"{node}_load", [node], {}, {"EnergyConsumer.p": mw, "EnergyConsumer.q": mw / 4}
        )
    spaces = {
        "cim": cim,
        "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        "md": "http://iec.ch/TC57/61970-552/ModelDescription/1#",
    }
    opening = " ".join(f'xmlns:{prefix}="{space}"' for prefix, space in spaces.items())
    for name, profile in (("EquipmentCore", eq), ("SteadyStateHypothesis", ssh)):
        header = f"<md:Model.profile>http://entsoe.eu/CIM/{name}/1/1</md:Model.profile>"
        body = f'<md:FullModel rdf:about="{name}">{header}</md:FullModel>{"".join(profile)}'
        (folder / f"{name}.xml").write_text(f"<rdf:RDF {opening}>{body}</rdf:RDF>")
    return [str(path) for path in folder.glob("*.xml")]


def test_a_cgmes_feeder_equals_the_same_one_built_directly(tmp_path):
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    grid = through_json(from_cim(write_cgmes(tmp_path), ignore_errors=False), tmp_path)
    plate = {"rated_kva": 400, "hv_kv": 20, "lv_kv": 0.4, "vk_percent": 4, "vkr_percent": 1.2}
    direct = essplan.Grid(
        lines=[essplan.Line("grid", "mill", 1.2, 0.5, 300)],
        transformers=[essplan.Transformer("mill", "street", **plate)],
        nominal_kv={"default": 20, "street": 0.4},
        slack_bus="grid",
        slack_voltage_pu=1.02,
        units=[Unit("mill", "load", 1500, 375), Unit("street", "load", 200, 50)],
        **LIMITS,
    )
    flow, expected = own_flow(grid), own_flow(direct)
    assert voltages(grid, flow, direct.buses) == pytest.approx(expected.max_voltage_pu, abs=1e-8)
    assert flow.losses_kw == pytest.approx(expected.losses_kw)
    (warning,) = grid.warnings
    assert "balanced equivalent of a CIM model" in warning


@pytest.mark.parametrize(("name", "route"), [("master.DSS", "from_opendss"), ("model.zip", "from_cim")])
def test_the_models_own_files_are_refused_with_the_route(tmp_path, name, route):
    with pytest.raises(essplan.InputError, match=f"{route}, save that with pandapower.to_json"):
        essplan.load_grid(tmp_path / name)
