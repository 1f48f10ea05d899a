"""Functions that kernels may use besides + - * /, whole powers, sqrt, sin and cos.

SymPy's own atan2, Abs, Max and Piecewise query assumptions on every call, which is slow, and may rewrite
themselves. These stay as written until `Program.expand` turns them into SymPy's.
"""

from typing import Any

import sympy


class Opaque(sympy.Function):
    """Evaluates only when every argument is a number."""

    @classmethod
    def eval(cls, *args: Any) -> Any:
        return cls.standard(*args) if all(argument.is_Number for argument in args) else None

    @staticmethod
    def standard(*args: Any) -> Any:
        raise NotImplementedError


class Atan2(Opaque):
    """Atan2(y, x) in [-pi, pi]; 0 at the origin."""

    @staticmethod
    def standard(*args: Any) -> Any:
        return sympy.S.Zero if all(argument.is_zero for argument in args) else sympy.atan2(*args)


class Magnitude(Opaque):
    """The absolute value."""

    @staticmethod
    def standard(*args: Any) -> Any:
        return sympy.Abs(*args)


class Nearest(Opaque):
    """The nearest whole number, for values below 2^22; ties go either way."""

    @staticmethod
    def standard(*args: Any) -> Any:
        return sympy.floor(args[0] + sympy.S.Half)


class Select(Opaque):
    """Select(test, a, b) is a where test > 0, and b elsewhere, NaN tests included. `sympy.nan` may be a or b."""

    @classmethod
    def eval(cls, *args: Any) -> Any:
        test, positive, otherwise = args
        if test.is_Number:
            return positive if test.is_positive else otherwise
        return positive if positive == otherwise else None

    @staticmethod
    def standard(*args: Any) -> Any:
        return sympy.Piecewise((args[1], args[0] > 0), (args[2], True))
