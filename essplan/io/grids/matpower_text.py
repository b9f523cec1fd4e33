"""The values in a MATPOWER .m file, without running it.

Many distribution cases list ohms and kW, and convert them in their last lines. So besides matrices, plain
arithmetic on their columns is understood. Any other statement is refused, since it might change the grid.
"""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from essplan.model.checks import shown
from essplan.model.errors import InputError

COLUMNS = {
    table: names.split()
    for table, names in {
        "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
        "dcline": "F_BUS T_BUS BR_STATUS",
    }.items()
}
_CONSTANTS = {
    **{name: n for table in ("bus", "gen", "branch") for n, name in enumerate(COLUMNS[table], 1)},
    "PQ": 1,
    "PV": 2,
    "REF": 3,
    "NONE": 4,
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_TEXT = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_TOKEN = re.compile(rf"(?P<skip>[%#][^\n]*|\.\.\.[^\n]*\n?)|{_TEXT}|[^][(){{}};,\n%#'\".]+|.|\n")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_HARMLESS = re.compile(r"define_constants|\[[\w\s,~]*\]\s*=\s*idx_\w+(\(\))?")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*(\([^=]*\))?\s*=(?!=)\s*(.+)", re.DOTALL)
_ALL = "all_"  # stands for the colon


def parse_case(text: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    struct = "mpc."
    for count, (line, statement) in enumerate(_statements(text)):
        if re.match(r"function\b|(end|endfunction|return)$", statement):
            if count:
                break
            named = re.match(r"function\s+(\w+)\s*=", statement)
            struct = f"{named[1]}." if named else ""  # The first format returns the matrices one by one.
        elif not _HARMLESS.fullmatch(statement):
            try:
                with np.errstate(all="ignore"):
                    _assign(statement, values)
            except (ValueError, SyntaxError, LookupError, TypeError, OverflowError, RecursionError) as error:
                cause = error if isinstance(error, InputError) else "essplan runs no code from a file"
                raise InputError(
                    f"line {line}: {shown(statement)} cannot be read: {cause}. "
                    "Correct or remove it, or load the case in MATPOWER and write it with savecase."
                ) from None
    return {key.removeprefix(struct): value for key, value in values.items() if key.startswith(struct)}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    text = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    depth, line, start = 0, 1, 1
    pieces: list[str] = []
    for match in _TOKEN.finditer(text + "\n"):
        token = " " if match["skip"] else match[0]
        line += match[0].count("\n")
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth or token not in (";", ",", "\n"):
            pieces.append(token)
            continue
        if statement := "".join(pieces).strip():
            yield start, statement
        pieces, start = [], line
    if depth:
        raise InputError(f"line {start}: a bracket is not matched. Is the file cut short?")


def _assign(statement: str, values: dict[str, Any]) -> None:
    if not (match := _ASSIGNMENT.fullmatch(statement)):
        raise ValueError(statement)
    name, index, right = match.groups()
    if index:
        target = _parsed(name + index)
        assert isinstance(target, ast.Call)
        values[name][_index(target, values)] = _value(_parsed(right), values)
    elif right[0] in "{'\"":
        values[name] = [text[1:-1].replace("''", "'") for text in re.findall(_TEXT, right)]
    elif re.fullmatch(r"\[[^][]*\]", right):
        values[name] = _matrix(right[1:-1], values)
    else:
        values[name] = np.array(_value(_parsed(right), values), ndmin=2)


def _matrix(body: str, values: dict[str, Any]) -> np.ndarray:
    def entry(text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return float(_value(_parsed(text), values).item())

    rows = [cells for row in re.split(r"[;\n]", body) if (cells := row.replace(",", " ").split())]
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"its row {number} has {len(row)} values, and its first has {len(rows[0])}")
    return np.array([[entry(cell) for cell in row] for row in rows], ndmin=2)


def _parsed(expression: str) -> ast.expr:
    """MATLAB's arithmetic is near enough to Python's to borrow its parser."""
    if re.search(r"\^[^-+*/]*\^|\*\*", expression):  # The two group powers differently.
        raise ValueError(expression)
    text = re.sub(r"\.(?=[*/^])", "", " ".join(expression.split())).replace("^", "**")
    text = re.sub(r"\[[\w\s,]*\]", lambda match: re.sub(r"(?<=\w)\s+(?=\w)", ",", match[0]), text)
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", _ALL, text)
    return ast.parse(re.sub(r"(\w+)\s*:\s*(\w+)", r"span_(\1,\2)", text), mode="eval").body


def _value(node: ast.expr, values: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name() | ast.Attribute():
            name = ast.unparse(node)
            return np.asarray(values[name] if name in values else _CONSTANTS[name], float)
        case ast.List(elts=entries):
            return np.array([[_value(entry, values).item() for entry in entries]])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _value(operand, values) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=operator, right=right):
            first, second = _value(left, values), _value(right, values)
            # Between two matrices, only entry by entry on columns is sure to be what MATLAB does.
            columns = first.shape == second.shape and first.shape[-1:] == (1,)
            if first.size == 1 or second.size == 1 or columns:
                return _OPERATORS[type(operator)](first, second)
        case ast.Call(func=function, args=arguments):
            if (name := ast.unparse(function)) in values:
                return values[name][_index(node, values)]
            (argument,) = arguments
            return _FUNCTIONS[name](_value(argument, values))
    raise ValueError(node)


def _index(call: ast.Call, values: dict[str, Any]) -> Any:
    positions = []
    for node, size in zip(call.args, np.shape(values[ast.unparse(call.func)]), strict=True):
        every = np.arange(1, size + 1)
        match node:
            case ast.Name(id=name) if name == _ALL:
                numbers = every
            case ast.Call(func=ast.Name(id="span_"), args=[first, last]):
                low, high = _value(first, values).item(), _value(last, values).item()
                numbers = np.arange(max(low, 0), min(high, size + 1) + 1)
            case _:
                numbers = np.ravel(_value(node, values))
        if not np.isin(numbers, every).all():
            raise InputError("an index lies outside the matrix")
        positions.append(numbers.astype(int) - 1)
    return np.ix_(*positions)
