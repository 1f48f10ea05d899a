"""Checks and converts a kernel's arguments where they are not plain arrays. Part of kinegen."""

import math
import operator
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._binding import Core

_READ_IN_PLACE = {np.dtype(name) for name in ("f8", "f4", "i8", "i4")}
_OPERATIONS_A_THREAD = 4_000_000
"""About 100 microseconds of work, which pays for starting a thread."""


class Binding(Core):
    """`specification` describes the kernel, `single` and `batch` are its addresses, `error` is raised for wrong
    arrays, and `origin` is a (function, arguments) that finds the binding again after pickling."""

    explain_empty: Callable[..., None] | None = None

    def __init__(self, specification: dict, single: int, batch: int, error: type, origin: tuple) -> None:
        arrays = specification["inputs"] + specification["outputs"]
        self.name, self.summary, self.error, self.origin = (
            specification["name"],
            specification["summary"],
            error,
            origin,
        )
        self.names = [each["name"] for each in specification["inputs"]]
        self.shapes = [tuple(each["shape"]) for each in arrays]
        self.shared = [each["shared"] for each in arrays]
        self.dtype, self.padded = np.dtype(specification["dtype"]), specification["padded"]
        super().__init__(single, batch, self.dtype, self.shapes, self.shared, len(self.names), self.padded)
        multiplications, additions, calls = specification["operations"]
        row_cost = multiplications + additions + 10 * calls + 4 * sum(map(math.prod, self.shapes))
        self.rows_a_thread = max(1, _OPERATIONS_A_THREAD // row_cost)

    def __reduce__(self) -> tuple:
        return self.origin

    def offer(self, keyword: str, load_variant: Callable[[], "Binding"]) -> None:
        """Calls that give one more input, `keyword`, go to another kernel, loaded when it is first needed."""
        self.keyword, self.load_variant = sys.intern(keyword), load_variant

    def function(self) -> Callable[..., Any]:
        function = self.builtin(self.name.encode(), f"{self.signature()}\n--\n\n{self.summary}".encode())
        # A built-in function is pickled as an attribute of its owner.
        setattr(self, self.name, function)
        return function

    def signature(self) -> str:
        optional = f"{self.keyword}=None, " if self.keyword else ""
        return f"{self.name}({', '.join(self.names)}, {optional}*, out=None, threads=None)"

    def useful_threads(self, count: int) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(count // self.rows_a_thread, cores))

    def general(self, values: list, keywords: Sequence[str]) -> Any:
        """The last of `values` belong to the keywords."""
        positional = len(values) - len(keywords)
        names = [*self.names, self.keyword] if self.keyword else self.names
        given = dict(zip([*names[:positional], *keywords], values))
        out, threads, extra = given.pop("out", None), given.pop("threads", None), given.pop(self.keyword, None)
        if positional > len(names) or set(names[:positional]) & set(keywords) or set(given) != set(self.names):
            raise TypeError(f"the call is {self.signature()}")
        inputs = [given[name] for name in self.names]
        if extra is None:
            return self._call(inputs, out, threads)
        if self.variant is None:
            self.variant = self.load_variant()
        return self.variant._call([*inputs, extra], out, threads)

    def _call(self, values: list, out: Any, threads: Any) -> Any:
        if threads is not None and not (hasattr(threads, "__index__") and operator.index(threads) >= 1):
            raise self.error(f"{self.name}: threads is {threads!r}. Give a whole number from 1 up.")
        inputs = [self._input(at, value) for at, value in enumerate(values)]
        batch = self._batch_shape(inputs)
        outputs = self._outputs(out, batch)
        if out is not None:
            inputs = [each.copy() if any(np.shares_memory(each, o) for o in outputs) else each for each in inputs]
        if batch:
            self.run((*inputs, *outputs), batch[0], min(threads or self.useful_threads(batch[0]), batch[0]))
        else:
            packed = outputs if out is None else [np.empty(each.shape, self.dtype) for each in outputs]
            self.run((*inputs, *packed), -1, 1)
            for output, values in zip(outputs if out is not None else (), packed):
                output[...] = values
        if self.padded and not batch:
            outputs = [outputs[0][: np.count_nonzero(~np.isnan(outputs[0][:, 0]))]]
            if not len(outputs[0]) and self.explain_empty:
                self.explain_empty(*inputs)
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    def _input(self, at: int, value: Any) -> np.ndarray:
        name, shape = self.names[at], self.shapes[at]
        try:
            array = np.asarray(value)
            if array.dtype.kind not in "biufO":
                raise TypeError(f"its type is {array.dtype}")
            if hasattr(value, "mask") and hasattr(value, "filled"):
                array = value.astype(self.dtype).filled(np.nan)
            if array.dtype not in _READ_IN_PLACE or not array.flags.aligned:
                array = array.astype(self.dtype)
        except (TypeError, ValueError, OverflowError) as reason:
            raise self.error(f"{self.name}: {name} is not an array of real numbers ({reason}).") from None
        if array.shape == shape:
            return np.ascontiguousarray(array, self.dtype)
        if self.shared[at]:
            wanted = f"{math.prod(shape)} values are wanted, in shape {shape}"
            raise self.error(f"{self.name}: {name} has shape {array.shape}, but {wanted}.")
        if array.shape[1:] != shape:
            batch = ", ".join(map(str, ("N", *shape)))
            raise self.error(f"{self.name}: {name} has shape {array.shape}. Give {shape}, or ({batch}) for a batch.")
        return array

    def _batch_shape(self, inputs: list) -> tuple:
        counts = {name: len(each) for name, each, shape in zip(self.names, inputs, self.shapes) if each.shape != shape}
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise self.error(f"{self.name}: the batches differ in their rows: {listed}.")
        return tuple(set(counts.values()))

    def _outputs(self, out: Any, batch: tuple) -> list:
        shapes = [batch + shape for shape in self.shapes[len(self.names) :]]
        if out is None:
            return [np.empty(shape, self.dtype) for shape in shapes]
        outputs = list(out) if isinstance(out, (tuple, list)) and len(shapes) > 1 else [out]
        usable = all(
            isinstance(each, np.ndarray) and each.dtype == self.dtype and each.flags.behaved for each in outputs
        )
        if not usable or [each.shape for each in outputs] != shapes:
            wanted = ", and one of shape ".join(map(str, shapes))
            raise self.error(f"{self.name}: out must be a writeable {self.dtype} array of shape {wanted}.")
        if any(np.shares_memory(a, b) for at, a in enumerate(outputs) for b in outputs[:at]):
            raise self.error(f"{self.name}: the arrays in out overlap. Give each its own memory.")
        return outputs
