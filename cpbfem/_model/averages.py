"""Means of expressions over the cells of a population."""

from collections.abc import Collection, Iterable

from .expression import Expression, apply, mean_of, symbol


def average(expression: Expression, in_cells: Collection[str]) -> Expression:
    """Its mean. Each symbol of a mean is an unknown, so what all cells share is taken out."""

    def varies(part: Expression) -> bool:
        return part.uses_any(in_cells)

    if not varies(expression):
        return expression
    op, args = expression.op, expression.args
    if op == "symbol":
        return symbol(mean_of(expression.name))
    is_scaled = (op == "*" and not all(map(varies, args))) or (op == "/" and not varies(args[1]))
    if op in ("+", "-", "negate") or is_scaled:
        return apply(op, *(average(arg, in_cells) for arg in args))
    return Expression("symbol", name=mean_of(str(expression)), averaged=expression)


def averages_in(expressions: Iterable[Expression]) -> dict[str, Expression]:
    """What is averaged, by the name of its mean. A mean within another comes first."""
    found: dict[str, Expression] = {}
    for part in (part for expression in expressions for part in expression.parts()):
        if part.averaged is not None:
            found |= averages_in([part.averaged])
            found[part.name] = part.averaged
    return found
