"""Problems from Python: sympy expressions, the paper's matrices, or a python-control system."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from ...common.errors import InputError
from .fields import NAME_PATTERN, Field
from .model import Problem
from .reader import read_problem


def make_problem(**tables: Any) -> Problem:
    """A problem from the tables of a problem file, given as keywords: plant, network, safety and so on.

    Names may be sympy symbols, and polynomials sympy expressions.

    >>> x, u = sympy.symbols("x u")
    >>> problem = make_problem(
    ...     plant={"inputs": [u], "period": 0.1, "next": {x: 1.1 * x + u}, "noise_std": {x: 0.01}},
    ...     safety={"horizon": 50, "domain": {x: (-1, 1)}, "initial": {x: (-0.1, 0.1)}},
    ... )
    >>> print(problem.plant.next[0])
    1.1*x + u
    """
    return read_problem(Field("make_problem", "", _plain(tables)))


def plant_from_matrices(
    A: Any, G: Any, C: Any, D: Any, *, states: Sequence[Any], inputs: Sequence[Any], **keys: Any
) -> dict[str, Any]:
    """The `plant` table for x⁺ = A(x)·x + G(x)·u + D·w and y = C·x, as in the paper.

    A and G may hold polynomials in `states`. The outputs are named y1, y2 and so on. `keys` are further
    keys of the table, such as `period`.
    """
    x, u = _symbols(states), _symbols(inputs)
    steps = _combine(_matrix("A", A, len(x), len(x)), x, _matrix("G", G, len(x), len(u)), u)
    outputs = _matrix("C", C, None, len(x)) * sympy.Matrix(x)
    return {
        "inputs": u,
        "next": steps,
        "outputs": {f"y{index}": output for index, output in enumerate(outputs, start=1)},
        "noise_matrix": _matrix("D", D, len(x), None),
    } | keys


def plant_from_state_space(system: Any, **keys: Any) -> dict[str, Any]:
    """The `plant` table for a python-control StateSpace. `keys` are further keys, such as `noise_std`.

    A continuous system needs a `period`, and is held exactly over it. Labels become names, with x[0]
    written x0.
    """
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt", "state_labels")):
        raise InputError("system: must be a python-control StateSpace. Convert it with control.ss(system).")
    if np.any(system.D):
        raise InputError("system.D: must be zero, since an output may depend on the states only. Remove it.")
    x, u, y = (
        _symbols([re.sub(r"\[(\d+)\]", r"\1", label) for label in labels])
        for labels in (system.state_labels, system.input_labels, system.output_labels)
    )
    dynamics = _combine(_matrix("A", system.A, len(x), len(x)), x, _matrix("B", system.B, len(x), len(u)), u)
    outputs = _matrix("C", system.C, len(y), len(x)) * sympy.Matrix(x)
    table: dict[str, Any] = {"inputs": u, "outputs": dict(zip(y, outputs, strict=True))}
    if system.dt is None:
        raise InputError("system.dt: is unset. Use 0 for continuous time, or the period in seconds.")
    if not system.dt:
        return table | {"derivative": dynamics} | keys
    if system.dt is not True and keys.setdefault("period", system.dt) != system.dt:
        raise InputError(f"period: differs from the system's own, {system.dt}. Leave it out, or resample.")
    return table | {"next": dynamics} | keys


def _symbols(names: Sequence[Any]) -> list[Any]:
    return [sympy.Symbol(name) if isinstance(name, str) else name for name in names]


def _combine(drift: Any, states: list[Any], gain: Any, inputs: list[Any]) -> dict[Any, Any]:
    steps = drift * sympy.Matrix(states) + gain * sympy.Matrix(len(inputs), 1, inputs)
    return dict(zip(states, steps, strict=True))


def _matrix(name: str, value: Any, rows: int | None, columns: int | None) -> Any:
    entries = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object, ndmin=2)
    if entries.size == 0 and columns == 0:
        return sympy.zeros(rows, 0)
    if entries.ndim != 2 or rows not in (None, len(entries)) or columns not in (None, entries.shape[1]):
        raise InputError(
            f"{name}: has shape {entries.shape}. Give it {rows or 'any'} rows and {columns or 'any'} columns."
        )
    try:
        # strict refuses text, which sympy would otherwise run as code.
        return sympy.Matrix([[sympy.sympify(entry, strict=True) for entry in row] for row in entries])
    except sympy.SympifyError:
        raise InputError(f"{name}: must hold numbers or sympy expressions, not text.") from None


def _plain(value: Any) -> Any:
    """The same data as a problem file would hold it."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, sympy.MatrixBase | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, sympy.Expr):
        return float(value) if value.is_number and value.is_extended_real else _text(value)
    return value


def _text(expression: Any) -> str:
    if expression.is_Symbol:
        if not re.fullmatch(NAME_PATTERN, expression.name):
            raise InputError(f"{expression.name!r} is no name. Use letters, digits and underscores.")
        return str(expression.name)
    if expression.is_Rational:
        return f"({expression.p}/{expression.q})"
    if expression.is_number:
        if not expression.is_real:
            raise InputError(f"{expression} is not a finite real number. Replace it by one.")
        return f"({float(expression)!r})"
    parts = [_text(part) for part in expression.args]
    for kind, operator in ((sympy.Add, " + "), (sympy.Mul, "*"), (sympy.Pow, "^")):
        if isinstance(expression, kind):
            return f"({operator.join(parts)})"
    return f"{type(expression).__name__}({', '.join(parts)})"
