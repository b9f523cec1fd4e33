"""The public names are promised: `public_names.txt` may grow, but none of its lines may change."""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import essplan

PINNED = Path(__file__).with_name("public_names.txt")
# Users receive these, and need not make them. A result's fields are pinned in `result_fields.txt`.
FOR_ANNOTATIONS = """
    Alternative Alternatives Appraisal Block1 Block2 BuiltOption BusinessCase CashFlow ConsecutiveDays
    Contract Controller Deferral Exactness Extremes Figures FirstBreach FirstStep FutureOutcome GridState
    Headroom Job LimitDay Notice Observation PlanOptions ProgressCallback ReductionRecord Replay
    ReplayedDays Schedules SiteSet SizePoint Trigger Unserved Violation
    AreaResult OutageCheck
""".split()  # noqa: SIM905


def parameters(function):
    """One entry for each: its place if it may be given by position, and its default."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        name = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(
            parameter.kind, ""
        ) + parameter.name
        where = f"{place}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        if not parameter.name.startswith("_") and parameter.name != "self":
            yield where + name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")


def surface():
    for name in essplan.__all__:
        value = getattr(essplan, name)
        if isinstance(value, type) and issubclass(value, Exception):
            yield from (f"{name} < {base.__name__}" for base in value.__bases__)
            continue
        yield name
        if name in FOR_ANNOTATIONS:
            continue
        yield from (f"{name}({entry})" for entry in parameters(value))
        if isinstance(value, type):
            members = (
                {field.name for field in fields(value) if not field.init} if is_dataclass(value) else set()
            )
            for member in sorted(members | set(vars(value)) - set(inspect.signature(value).parameters)):
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(value, member, None)):
                        yield from (f"{name}.{member}({entry})" for entry in parameters(method))


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set(PINNED.read_text("utf-8").splitlines()), set(surface())
    may_be_given = {entry.partition("=")[0] + ")" for entry in found if "=" in entry}  # It gained a default.
    assert sorted(pinned - found - may_be_given) == [], "These are promised, and must keep working."
    assert sorted(found - pinned) == [], f"Add these to {PINNED.name}, if they are to be promised."


def nested_fields(kind, path):
    """Every field and property that a result leads to, as a user would reach it."""
    if not is_dataclass(kind):
        for part in get_args(kind):
            yield from nested_fields(part, path)
        return
    properties = {name: Any for name, member in vars(kind).items() if isinstance(member, property)}
    for name, hint in (get_type_hints(kind) | properties).items():
        if not name.startswith("_"):
            yield f"{path}.{name}"
            yield from nested_fields(hint, f"{path}.{name}")


def test_a_result_keeps_every_pinned_field():
    pinned = PINNED.with_name("result_fields.txt").read_text("utf-8").split()
    assert sorted(set(pinned) - set(nested_fields(essplan.Result, "result"))) == []
