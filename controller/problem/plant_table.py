"""The [plant] table."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from ..polynomial import Polynomial, unit_monomial
from . import limits
from .discretise import euler, zero_order_hold
from .expressions import read_polynomial
from .fields import Field
from .link_tables import read_period
from .model import Discretisation, Plant

PLANT_KEYS = (
    *("inputs", "period", "next", "derivative", "outputs", "parameters"),
    *("noise_std", "noise_matrix", "input_limits", "operating_point", "discretised"),
)
_DISCRETISATIONS: tuple[Discretisation, ...] = ("hold", "euler")


def read_parameters(plant: Field) -> dict[str, Fraction]:
    """Named constants. Each may be an expression in those above it."""
    entries = plant["parameters"].named()
    if len(entries) > limits.PARAMETERS:
        plant["parameters"].fail(f"has more than {limits.PARAMETERS} entries. Fold some together.")
    values: dict[str, Fraction] = {}
    for name, field in entries.items():
        values[name] = read_polynomial(field, (), values).coefficient(())
    return values


def read_plant(root: Field, inputs: tuple[str, ...], parameters: Mapping[str, Fraction]) -> Plant:
    plant = root["plant"]
    continuous = plant["derivative"].present
    if continuous and plant["next"].present:
        plant["derivative"].fail("and plant.next both give the dynamics. Keep one.")
    dynamics = plant["derivative" if continuous else "next"]
    equations = dynamics.named()
    states = tuple(equations)
    if not 1 <= len(states) <= limits.STATES:
        dynamics.fail(f'needs from 1 to {limits.STATES} states, each with a line such as x = "0.9*x + u".')
    for name in (*states, *inputs):
        if name in parameters:
            plant["parameters"][name].fail("is also a state or an input. Rename one of them.")
    for name in inputs:
        if name in states:
            plant["inputs"].fail(f"{name} is also a state. Rename one of them.")

    period = read_period(root)
    steps = tuple(_read_equation(field, states, inputs, parameters) for field in equations.values())
    discretised = (
        plant["discretised"].choice(_DISCRETISATIONS, "hold") if plant["discretised"].present else None
    )
    if continuous:
        discretised = discretised or ("hold" if all(step.degree <= 1 for step in steps) else "euler")
        steps = _discretise(plant, steps, period, discretised)
    point = {name: field.number() for name, field in plant["operating_point"].named(states + inputs).items()}
    outputs = _read_outputs(plant["outputs"], states, parameters)
    return Plant(states, inputs, period, steps, outputs, _read_noise(plant, states), point, discretised)


def _read_equation(
    field: Field, states: Sequence[str], inputs: Sequence[str], parameters: Mapping[str, Fraction]
) -> Polynomial:
    polynomial = read_polynomial(field, [*states, *inputs], parameters)
    for monomial, _ in polynomial.terms:
        if sum(monomial[len(states) :]) > 1:
            term = Polynomial.of(polynomial.variables, {monomial: Fraction(1)})
            field.fail(
                f"has the term {term}, but the plant must be affine in its inputs. "
                "Take the nonlinear part as a new input, or linearise it."
            )
    return polynomial


def _discretise(
    plant: Field, derivatives: Sequence[Polynomial], period: Fraction, method: Discretisation
) -> tuple[Polynomial, ...]:
    if method == "hold" and any(derivative.degree > 1 for derivative in derivatives):
        plant["discretised"].fail('an exact hold needs a linear plant. Use "euler".')
    try:
        steps = (zero_order_hold if method == "hold" else euler)(derivatives, period)
        if all(abs(value) <= limits.MAGNITUDE for step in steps for _, value in step.terms):
            return steps
    except OverflowError:
        pass
    plant["derivative"].fail("grows out of range within one step. Shorten plant.period.")


def _read_outputs(
    table: Field, states: Sequence[str], parameters: Mapping[str, Fraction]
) -> dict[str, Polynomial]:
    if not table.present:
        return {
            name: Polynomial.of(states, {unit_monomial(index, len(states)): Fraction(1)})
            for index, name in enumerate(states)
        }
    entries = table.named()
    if not 1 <= len(entries) <= limits.OUTPUTS:
        table.fail(f"needs from 1 to {limits.OUTPUTS} outputs. Leave the table out to measure every state.")
    outputs = {name: read_polynomial(field, states, parameters) for name, field in entries.items()}
    for name, output in outputs.items():
        if name in parameters:
            entries[name].fail("is also a parameter. Rename one of them.")
        if output.degree != 1:
            entries[name].fail('must be linear in the states, such as "x1 + 2*x2".')
    return outputs


def _read_noise(plant: Field, states: Sequence[str]) -> tuple[tuple[Fraction, ...], ...]:
    deviations, matrix = plant["noise_std"], plant["noise_matrix"]
    if deviations.present and matrix.present:
        matrix.fail("and plant.noise_std both give the noise. Keep one.")
    if matrix.present:
        rows = matrix.exactly(len(states), f"{len(states)} rows, one for each state")
        width = len(rows[0].items("a list of numbers", limits.STATES)) or 1
        return tuple(tuple(item.number() for item in row.exactly(width, f"{width} numbers")) for row in rows)
    if not deviations.present:
        deviations.expected(f"each state's standard deviation per step, such as {{ {states[0]} = 0.01 }}")
    given = deviations.named(states)
    for field in given.values():
        if field.number() < 0:
            field.expected("a standard deviation of 0 or more")
    return tuple(
        tuple(given[row].number() if row == column and row in given else Fraction(0) for column in states)
        for row in states
    )
