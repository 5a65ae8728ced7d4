"""Seeded values for symbols, within their assumptions."""

import random
from collections.abc import Collection, Iterator

import sympy

MAX_DRAWS = 120

Values = dict[sympy.Symbol, sympy.Expr]


def seeded_values(symbols: Collection[sympy.Symbol]) -> Iterator[Values]:
    """Draw fractions that meet the symbols' assumptions, and that differ in size from each other and from 1.

    Later draws have a wider range, since a rate's constant or a tail index may have to be large. They are
    positive where that is allowed, but for one symbol after another in every second draw.
    """
    rng = random.Random(0)
    ordered = sorted(symbols, key=str)
    signed = [symbol for symbol in ordered if not symbol.is_nonnegative]
    drawn = []
    for draw in range(MAX_DRAWS if symbols else 1):
        values: Values = {}
        for symbol in ordered:
            sign = -1 if draw % 2 and signed and symbol == signed[draw // 2 % len(signed)] else 1
            sizes = [
                sympy.Rational(rng.randint(2, 9 + draw), rng.randint(1, 3)) ** rng.choice([1, 1, -1])
                for _ in range(60)
            ]
            unused = [size for size in sizes if size not in (1, *map(abs, values.values()))]
            candidates = (factor * size for factor in (sign, -sign) for size in unused)
            value = next((x for x in candidates if sympy.check_assumptions(x, symbol)), None)
            if value is None:
                raise ValueError(f"no fraction was found that meets the assumptions on {symbol}")
            values[symbol] = value
        if values not in drawn:
            drawn.append(values)
            yield values
