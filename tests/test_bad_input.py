"""Each kind of bad input gets its own message on standard error, and exit status 2."""

import pytest
from small_study import write_study

from essplan.cli import run

LAST_LINE = "3,2,0.8,0.4,20,100\n"

FAULTS = {
    "misspelt key": (
        ("study.toml", "cost_per_kwh", "cost_per_khw"),
        "study.toml: Unknown key storage.cost_per_khw. Did you mean 'cost_per_kwh'?",
    ),
    "unknown bus in the prosumption": (
        ("scenarios.csv", ":00,3,", ":00,33,"),
        "The prosumption names unknown bus '33', which the grid does not have. Choose from '1', '2', '3'.",
    ),
    "unknown candidate": (("study.toml", "'3'", "'8'"), "storage.candidates names unknown bus '8'"),
    "loop": (
        ("lines.csv", LAST_LINE, LAST_LINE + "1,3,0.1,0.1,0,100\n"),
        "lines.csv: The grid is meshed: line 1-3 closes a loop with line 1-2, line 3-2.",
    ),
    "island": (
        ("lines.csv", LAST_LINE, LAST_LINE + "7,8,0.1,0.1,0,100\n"),
        "lines.csv: The grid has an island: no path leads from the slack bus 1 to buses '7', '8'.",
    ),
    "probabilities that do not add up": (
        ("scenarios.csv", "0.75", "0.7"),
        "scenarios.csv: The probabilities of day type 'all' add up to 0.95, not 1.",
    ),
    "missing step": (
        ("scenarios.csv", "all,2,0.75,12:00,3,-280,-70.0\n", ""),
        "scenarios.csv: the step at 12:00 is missing for bus 3 in day type 'all', scenario 2.",
    ),
    "NaN": (
        ("scenarios.csv", ",900,", ",NaN,"),
        "scenarios.csv, row 8, column 'p_kw': 'NaN' is not a finite number.",
    ),
    "negative resistance": (
        ("lines.csv", "0.8", "-0.8"),
        "lines.csv, row 3, line 3-2: r_ohm must be at least 0, not -0.8.",
    ),
}


def refusal(capsys, *words):
    status = run([str(word) for word in words])
    out, err = capsys.readouterr()
    assert (status, out) == (2, "")
    assert err.startswith("Error: ")
    return err


@pytest.mark.parametrize("command", ["check", "scenarios"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_files(tmp_path, capsys, fault, command):
    change, message = FAULTS[fault]
    out = [] if command == "check" else ["--out", tmp_path / "out/days.npz"]
    assert message in refusal(capsys, command, write_study(tmp_path, *change), *out)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plna", "Did you mean plan?"),
        ("plan . --worker 2", "does not take --worker. Did you mean --workers?"),
        ("plan . --engine conik", "Did you mean conic?"),
        ("plan . --workers 0", "a whole number from 1"),
        ("plan . --time-limit nan", "seconds above 0"),
        ("evaluate .", "required: --storage"),
        ("check studdy.toml", "no such file. Did you mean 'study.toml'?"),
        ("check lines.csv", "lines.csv is not a valid TOML study file"),
        ("check . --set economics.years", "not of the form KEY=VALUE"),
        ("check . --set economics.yeras=3", "Did you mean 'years'?"),
        ("check . --set storage.candidates=[2,", "is not a TOML value"),
        ("scenarios . --out days.txt", "written as .npz or .csv"),
        ("scenarios . --out scenarios.csv", "is an input of the study, and would be lost"),
        ("scenarios . --out lines.csv/days.npz", "lines.csv is not a folder"),
        ("init .", "study.toml exists already"),
    ],
)
def test_a_fault_in_the_command_line(tmp_path, monkeypatch, capsys, line, message):
    monkeypatch.chdir(write_study(tmp_path).parent)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    assert message in refusal(capsys, *line.split())
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
