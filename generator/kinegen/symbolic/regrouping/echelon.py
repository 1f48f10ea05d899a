"""Reduced row echelon forms over the rationals, or over rational functions of symbolic lengths."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix

from kinegen.model.joint_frames import JointFrames
from kinegen.symbolic.dynamics.segments import Scalars
from kinegen.symbolic.regrouping.exact import Rationals

Row = dict[int, Any]
"""The nonzero entries, by column."""
Echelon = dict[int, Row]
"""Each row under the column of its leading 1."""


class Field:
    """The exact numbers that a robot's base parameters are written in."""

    def __init__(self, frames: JointFrames) -> None:
        placeholders = [sympy.Symbol(f"length{at}") for at in range(len(frames.formulas))]
        self.domain = sympy.QQ.frac_field(*placeholders) if placeholders else sympy.QQ
        self.lengths = [self.domain.from_sympy(symbol) for symbol in placeholders]
        self.rationals = Rationals()
        self.scalars = self.rationals.scalars(self.convert, self.lengths)
        self._formulas = dict(zip(placeholders, Scalars.floating(frames).lengths, strict=True))

    def convert(self, fraction: Fraction) -> Any:
        return self.domain.convert(sympy.QQ(fraction.numerator, fraction.denominator))

    def expression(self, element: Any) -> sympy.Expr:
        return self.domain.to_sympy(self.domain.convert(element)).xreplace(self._formulas)

    def echelon(self, rows: Iterable[Row], width: int) -> Echelon:
        entries = [{column: self.domain.convert(value) for column, value in row.items() if value != 0} for row in rows]
        entries = [row for row in entries if row]
        reduced, pivots = DomainMatrix(dict(enumerate(entries)), (len(entries), width), self.domain).rref()
        found = reduced.to_dod()
        return {pivot: dict(sorted(found[at].items())) for at, pivot in enumerate(pivots)}
