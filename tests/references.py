"""Holds a result to a reference answer, with the tolerances that come with the reference cases."""

import json

import pytest

SMALL = ("loose", "two_sites", "congested", "reverse_flow", "overvoltage", "undervoltage")


def expected_for(study_file):
    name = "expected.json" if study_file.stem == "study" else f"{study_file.stem}.expected.json"
    return json.loads(study_file.with_name(name).read_text())


def assert_optimal_and_exact(result):
    assert result.status == "optimal", result.warnings
    assert 0 <= 1 - result.block2.lower_bound / result.block2.objective <= 1e-4
    assert result.exactness.max_voltage_error_pu <= 1e-5
    assert result.exactness.max_power_error_kw <= 0.1


def assert_meets_reference(result, study, expected):
    assert_optimal_and_exact(result)
    tolerance, block1, block2 = expected["tolerance"], expected["block1"], expected["block2"]
    assert result.block1.objective == pytest.approx(block1["objective"], rel=1e-5)
    # Block 1's optimum is flat, so block 2 is compared together with the leftover that it was given.
    price = study.economics.years * study.economics.imbalance_per_mwh
    assert result.block2.objective + price * result.block1.leftover_mwh_per_year == pytest.approx(
        block2["objective"] + price * block1["leftover_mwh_per_year"], rel=tolerance
    )
    near_best = [{battery["bus"] for battery in block2["storage"]}] + [
        {battery["bus"] for battery in other["storage"]}
        for other in expected["other_site_sets"]
        if other["objective"] <= block2["objective"] * (1 + tolerance)
    ]
    assert {battery.bus for battery in result.block2.storage} in near_best
