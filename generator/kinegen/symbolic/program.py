"""Straight-line programs over SymPy expressions, and the recorder that derivations write them with."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from kinegen.errors import KinegenError
from kinegen.model.transforms import Array
from kinegen.symbolic.functions import Opaque

MAX_EXPANDED_SIZE = 200_000


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Named inputs, assignments in order, and named outputs. Inputs and outputs are NumPy object arrays."""

    inputs: Mapping[str, Array]
    assignments: tuple[tuple[sympy.Symbol, sympy.Expr], ...]
    outputs: Mapping[str, Array]

    def __repr__(self) -> str:
        return f"<Program ({', '.join(self.inputs)}) -> {', '.join(self.outputs)}: {len(self.assignments)} steps>"

    def expanded_size(self) -> int:
        """How many symbols the closed form would be written with, counted without forming it."""
        sizes: dict[sympy.Symbol, int] = {}

        def size(expression: sympy.Expr) -> int:
            return sum(map(size, expression.args)) if expression.args else sizes.get(expression, 1)

        for symbol, expression in self.assignments:
            sizes[symbol] = size(expression)
        return sum(size(entry) for output in self.outputs.values() for entry in output.flat)

    def expand(self) -> dict[str, Any]:
        """Each output in terms of the inputs alone: a SymPy Matrix, or an Array beyond two dimensions."""
        if (size := self.expanded_size()) > MAX_EXPANDED_SIZE:
            raise KinegenError(
                f"the closed form would take {size:.2g} symbols to write; the limit is {MAX_EXPANDED_SIZE}. "
                "Read it as steps instead: Program.assignments, or `kinegen show --steps`."
            )
        known: dict[sympy.Symbol, sympy.Expr] = {}
        for symbol, expression in self.assignments:
            known[symbol] = standard(expression).xreplace(known)
        closed = {}
        for name, output in self.outputs.items():
            entries = np.array([standard(entry).xreplace(known) for entry in output.flat], dtype=object)
            container = sympy.Matrix if output.ndim <= 2 else sympy.Array
            closed[name] = container(entries.reshape(output.shape).tolist())
        return closed


def standard(expression: sympy.Expr) -> sympy.Expr:
    """The expression with SymPy's own functions in place of the opaque ones."""
    return expression.replace(lambda part: isinstance(part, Opaque), lambda part: part.standard(*part.args))


class Steps:
    """Names each intermediate value as a derivation reaches it, so that no expression swells.

    Vectors and matrices are NumPy object arrays, which are far quicker than SymPy's matrices. Constants go
    through `symbolic.algebra.constant`, so that zeros and ones vanish.
    """

    def __init__(self, reserved: Any = ()) -> None:
        self._inputs: dict[str, Array] = {}
        self._assignments: dict[sympy.Expr, sympy.Symbol] = {}
        self._reserved = frozenset(reserved)
        self._uses: Counter[str] = Counter()

    def input(self, name: str, *shape: int) -> Array:
        """The symbols of the kernel's input of that name: q1, q2, ... or pose1_1, pose1_2, ..."""
        if name not in self._inputs:
            self._inputs[name] = np.empty(shape, dtype=object)
            for index in np.ndindex(*shape):
                self._inputs[name][index] = self._symbol(name + "_".join(str(at + 1) for at in index))
        return self._inputs[name]

    def __call__(self, name: str, value: Any) -> Any:
        """Record a scalar, or each entry of an array, and give back what stands for it."""
        if not isinstance(value, np.ndarray):
            return self._record(name, value)
        labels = "xyz" if set(value.shape) == {3} else [str(at) for at in range(max(value.shape, default=0))]
        named = np.empty(value.shape, dtype=object)
        for index in np.ndindex(value.shape):
            named[index] = self._record(f"{name}_{''.join(labels[at] for at in index)}", value[index])
        return named

    def cos_sin(self, label: str, angle: Any) -> tuple[Any, Any]:
        """The angle's cosine and sine, named c<label> and s<label>. Give a sum as it is, not recorded."""
        return self(f"c{label}", sympy.cos(angle)), self(f"s{label}", sympy.sin(angle))

    def program(self, outputs: Mapping[str, Any]) -> Program:
        """The program that computes the outputs, without the steps that they do not need."""
        arrays = {name: _expressions(value) for name, value in outputs.items()}
        needed = set().union(*(entry.free_symbols for array in arrays.values() for entry in array.flat))
        kept = []
        for expression, symbol in reversed(self._assignments.items()):
            if symbol in needed:
                needed |= expression.free_symbols
                kept.append((symbol, expression))
        return Program(dict(self._inputs), tuple(reversed(kept)), arrays)

    def _record(self, name: str, value: Any) -> Any:
        if not isinstance(value, sympy.Expr) or value.is_Atom:
            return value
        if value.is_Mul and len(value.args) == 2 and value.args[0] is sympy.S.NegativeOne and value.args[1].is_Atom:
            return value
        if value not in self._assignments:
            self._assignments[value] = self._symbol(name)
        return self._assignments[value]

    def _symbol(self, name: str) -> sympy.Symbol:
        unique = name
        while unique in self._uses or unique in self._reserved:
            self._uses[name] += 1
            unique = f"{name}_{self._uses[name]}"
        self._uses[unique] += 1
        return sympy.Symbol(unique)


def _expressions(value: Any) -> Array:
    array = np.array(value, dtype=object)
    for index in np.ndindex(array.shape):
        if not isinstance(array[index], sympy.Expr):
            number = float(array[index])
            array[index] = sympy.Integer(int(number)) if number.is_integer() else sympy.Float(number)
    return array
