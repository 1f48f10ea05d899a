# cython: language_level=3, binding=False, auto_pickle=False, boundscheck=False, wraparound=False, cdivision=True
"""Makes a C kernel callable on NumPy arrays. Part of kinegen; the same for every robot.

Arrays are read through NumPy's C API, and keywords are matched by hand: a memoryview, or a generic argument
parser, would cost more than a kernel does.
"""

cimport cython
cimport numpy as np
from cpython.object cimport PyObject
from libc.math cimport isnan

import operator
import os
import sys

import numpy

np.import_array()

include "_batches.pxi"

cdef extern from "Python.h":
    ctypedef struct PyMethodDef:
        const char* ml_name
        void* ml_meth
        int ml_flags
        const char* ml_doc
    int METH_FASTCALL, METH_KEYWORDS
    object PyCFunction_NewEx(PyMethodDef* definition, object owner, PyObject* module)

cdef extern from *:
    """
    static inline int is_plain(PyObject *object, PyObject *dtype, int flags) {
        PyArrayObject *array = (PyArrayObject *)object;
        /* An unpickled array has a dtype of its own, equal to the usual one. */
        return PyArray_CheckExact(object) && PyArray_CHKFLAGS(array, flags)
            && ((PyObject *)PyArray_DESCR(array) == dtype
                || (PyArray_TYPE(array) == ((PyArray_Descr *)dtype)->type_num && PyArray_ISNOTSWAPPED(array)));
    }
    static inline PyObject *new_array(PyObject *dtype, int ndim, npy_intp *shape) {
        Py_INCREF(dtype);
        return PyArray_NewFromDescr(&PyArray_Type, (PyArray_Descr *)dtype, ndim, shape, NULL, NULL, 0, NULL);
    }
    #define data_of(object) PyArray_BYTES((PyArrayObject *)(object))
    #define ndim_of(object) PyArray_NDIM((PyArrayObject *)(object))
    #define shape_of(object) PyArray_DIMS((PyArrayObject *)(object))
    """
    bint is_plain(PyObject* array, PyObject* dtype, int flags)
    object new_array(PyObject* dtype, int ndim, np.npy_intp* shape)
    char* data_of(PyObject* array)
    int ndim_of(PyObject* array)
    np.npy_intp* shape_of(PyObject* array)

cdef object OUT = sys.intern("out")
cdef object STAGED_TYPES = {numpy.dtype(name) for name in ("f8", "f4", "i8", "i4")}
# Starting a thread pays when it gets about 100 microseconds of work.
cdef np.npy_intp OPERATIONS_A_THREAD = 4000000


cdef struct Parameter:
    int ndim
    np.npy_intp shape[MOST_DIMENSIONS]
    np.npy_intp size
    bint shared


cdef inline bint has_shape(PyObject* array, Parameter* parameter, int leading) noexcept:
    cdef int axis
    if ndim_of(array) != parameter.ndim + leading:
        return False
    for axis in range(parameter.ndim):
        if shape_of(array)[axis + leading] != parameter.shape[axis]:
            return False
    return True


cdef inline tuple extent(np.ndarray array):
    """The addresses that the array's entries lie between."""
    cdef size_t low = <size_t>data_of(<PyObject*>array), high = low + np.PyArray_ITEMSIZE(array)
    cdef np.npy_intp span
    cdef int axis
    for axis in range(array.ndim):
        span = (array.shape[axis] - 1) * array.strides[axis]
        low += min(span, 0)
        high += max(span, 0)
    return low, high


cdef bint overlap(np.ndarray a, np.ndarray b) except -1:
    (a_low, a_high), (b_low, b_high) = extent(a), extent(b)
    return a_low < b_high and b_low < a_high and numpy.shares_memory(a, b)


@cython.final
cdef class Binding:
    """`specification` describes the kernel, `single` and `batch` are its addresses, `error` is raised for wrong
    arrays, and `origin` is a (function, arguments) that makes the binding again after pickling."""

    cdef Parameter parameters[MOST_ARRAYS]
    cdef int inputs, outputs, itemsize
    cdef size_t single, batch
    cdef bint padded
    cdef np.npy_intp row_cost
    cdef PyMethodDef definition
    cdef object dtype, error, origin, keyword, load_variant
    cdef public object explain_empty
    cdef Binding variant
    cdef str name
    cdef list names
    cdef bytes c_name, c_doc

    def __init__(self, dict specification, size_t single, size_t batch, error, origin):
        described = specification["inputs"] + specification["outputs"]
        if len(described) > MOST_ARRAYS or any([len(each["shape"]) > MOST_DIMENSIONS for each in described]):
            raise TypeError("the kernel has more arrays or dimensions than the binding holds")
        self.name, self.names = specification["name"], [each["name"] for each in described]
        self.inputs, self.outputs = len(specification["inputs"]), len(specification["outputs"])
        self.single, self.batch, self.error, self.origin = single, batch, error, origin
        self.dtype, self.padded = numpy.dtype(specification["dtype"]), specification["padded"]
        self.itemsize = self.dtype.itemsize
        multiplications, additions, calls = specification["operations"]
        self.row_cost = 1 + multiplications + additions + 10 * calls
        for i, each in enumerate(described):
            self.parameters[i].ndim, self.parameters[i].shared = len(each["shape"]), each["shared"]
            self.parameters[i].size = 1
            for axis, length in enumerate(each["shape"]):
                self.parameters[i].shape[axis] = length
                self.parameters[i].size *= length
            self.row_cost += 4 * self.parameters[i].size
        self.c_name = self.name.encode()
        self.definition.ml_name = self.c_name
        self.definition.ml_meth = <void*>enter
        self.definition.ml_flags = METH_FASTCALL | METH_KEYWORDS
        self.document(specification["summary"])

    cdef document(self, summary):
        optional = f"{self.keyword}=None, " if self.keyword else ""
        signature = f"{self.name}({', '.join(self.names[:self.inputs])}, {optional}*, out=None, threads=None)"
        self.c_doc = f"{signature}\n--\n\n{summary}".encode()
        self.definition.ml_doc = self.c_doc

    def offer(self, keyword, load_variant):
        """Calls that give one more input, `keyword`, go to the binding that `load_variant()` gives."""
        self.keyword, self.load_variant = sys.intern(keyword), load_variant
        self.document(self.c_doc.decode().partition("\n--\n\n")[2])

    def function(self):
        return PyCFunction_NewEx(&self.definition, self, NULL)

    def __reduce__(self):
        return self.origin

    def __getattr__(self, name):
        # A built-in function is pickled as an attribute of its owner.
        if name == self.name:
            return self.function()
        raise AttributeError(name)

    cdef object quick(self, PyObject** arguments, PyObject* out):
        """One row of plain arrays. Gives None where the call needs `general`."""
        cdef char* pointers[MOST_ARRAYS]
        cdef Parameter* result = &self.parameters[self.inputs]
        cdef int i
        for i in range(self.inputs):
            if not is_plain(arguments[i], <PyObject*>self.dtype, np.NPY_ARRAY_CARRAY_RO):
                return None
            if not has_shape(arguments[i], &self.parameters[i], 0):
                return None
            pointers[i] = data_of(arguments[i])
        if out:
            if self.outputs > 1 or not is_plain(out, <PyObject*>self.dtype, np.NPY_ARRAY_CARRAY):
                return None
            if not has_shape(out, result, 0):
                return None
            for i in range(self.inputs):
                if (data_of(out) < pointers[i] + self.parameters[i].size * self.itemsize
                        and pointers[i] < data_of(out) + result.size * self.itemsize):
                    return None
            made = <object>out
        elif self.outputs == 1:
            made = new_array(<PyObject*>self.dtype, result.ndim, result.shape)
        else:
            several = []
            for i in range(self.outputs):
                made = new_array(<PyObject*>self.dtype, result[i].ndim, result[i].shape)
                pointers[self.inputs + i] = data_of(<PyObject*>made)
                several.append(made)
            call_single(self.single, pointers)
            return tuple(several)
        pointers[self.inputs] = data_of(<PyObject*>made)
        call_single(self.single, pointers)
        if self.padded:
            made = self.existing_rows(made)
            if not len(made) and self.explain_empty:
                self.explain_empty(*[<object>arguments[i] for i in range(self.inputs)])
        return made

    cdef object existing_rows(self, padded):
        cdef Parameter* result = &self.parameters[self.inputs]
        cdef np.npy_intp rows = 0, pitch = result.size // result.shape[0] * self.itemsize
        cdef char* data = data_of(<PyObject*>padded)
        while rows < result.shape[0] and not isnan(read_value(data + rows * pitch, self.itemsize, False)):
            rows += 1
        return padded if rows == result.shape[0] else padded[:rows]

    cdef object general(self, list arguments, dict keywords):
        extra = None
        if self.keyword:
            extra = arguments.pop() if len(arguments) == self.inputs + 1 else keywords.pop(self.keyword, None)
        if extra is not None:
            if self.variant is None:
                self.variant = self.load_variant()
            keywords[self.keyword] = extra
            return self.variant.general(arguments, keywords)
        out, threads = keywords.pop("out", None), keywords.pop("threads", None)
        for name in self.names[len(arguments):self.inputs]:
            if name in keywords:
                arguments.append(keywords.pop(name))
        if keywords or len(arguments) != self.inputs:
            raise TypeError(f"the call is {self.c_doc.decode().splitlines()[0]}")
        if threads is not None and not (hasattr(threads, "__index__") and operator.index(threads) >= 1):
            raise self.error(f"{self.name}: threads is {threads!r}. Give a whole number from 1 up.")

        cdef list arrays = [self.as_input(i, arguments[i]) for i in range(self.inputs)]
        cdef np.npy_intp count = self.row_count(arrays)
        cdef list results = self.as_outputs(out, count)
        if out is not None:
            arrays = [each.copy() if any([overlap(each, result) for result in results]) else each for each in arrays]
        if count < 0:
            return self.one_row(arrays, results)
        self.many_rows(arrays + results, count, self.useful_threads(count) if threads is None else min(threads, count))
        return results[0] if self.outputs == 1 else tuple(results)

    cdef tuple shape(self, int i):
        return tuple([self.parameters[i].shape[axis] for axis in range(self.parameters[i].ndim)])

    cdef object as_input(self, int i, value):
        cdef Parameter* parameter = &self.parameters[i]
        array = value
        if not is_plain(<PyObject*>array, <PyObject*>self.dtype, np.NPY_ARRAY_ALIGNED):
            array = self.as_numbers(i, value)
        if has_shape(<PyObject*>array, parameter, 0):
            return numpy.require(array, self.dtype, "CA")
        if parameter.shared:
            raise self.error(
                f"{self.name}: {self.names[i]} has shape {array.shape}, but {parameter.size} values are wanted, "
                f"in shape {self.shape(i)}."
            )
        if not has_shape(<PyObject*>array, parameter, 1):
            batch = ", ".join(map(str, ("N", *self.shape(i))))
            raise self.error(f"{self.name}: {self.names[i]} has shape {array.shape}. Give {self.shape(i)}, or ({batch}).")
        return array

    cdef object as_numbers(self, int i, value):
        try:
            array = numpy.asarray(value)
            if array.dtype.kind not in "biufO":
                raise TypeError(f"its type is {array.dtype}")
            if hasattr(value, "mask") and hasattr(value, "filled"):
                return value.astype(self.dtype).filled(numpy.nan)
            return array if array.dtype in STAGED_TYPES and array.flags.aligned else array.astype(self.dtype)
        except (TypeError, ValueError) as reason:
            raise self.error(f"{self.name}: {self.names[i]} is not an array of real numbers ({reason}).") from None

    cdef np.npy_intp row_count(self, list arrays) except -2:
        """-1 if no input is a batch."""
        cdef np.npy_intp count = -1
        cdef int i, model = 0
        for i in range(self.inputs):
            if ndim_of(<PyObject*>arrays[i]) > self.parameters[i].ndim:
                if 0 <= count != len(arrays[i]):
                    raise self.error(
                        f"{self.name}: {self.names[model]} has {count} rows but {self.names[i]} has {len(arrays[i])}."
                    )
                count, model = len(arrays[i]), i
        return count

    cdef list as_outputs(self, out, np.npy_intp count):
        batch = (count,) if count >= 0 else ()
        shapes = [batch + self.shape(self.inputs + i) for i in range(self.outputs)]
        if out is None:
            return [numpy.empty(shape, self.dtype) for shape in shapes]
        cdef list results = list(out) if isinstance(out, (tuple, list)) and self.outputs > 1 else [out]
        fitting = len(results) == self.outputs
        for each, shape in zip(results, shapes):
            fitting = fitting and isinstance(each, numpy.ndarray) and each.shape == shape and each.dtype == self.dtype
            fitting = fitting and np.PyArray_ISWRITEABLE(each) and np.PyArray_ISALIGNED(each)
        if not fitting:
            wanted = " and one of shape ".join(map(str, shapes))
            raise self.error(f"{self.name}: out must be a writeable {self.dtype} array of shape {wanted}.")
        if any([overlap(results[i], results[j]) for i in range(self.outputs) for j in range(i)]):
            raise self.error(f"{self.name}: the arrays in out overlap. Give each its own memory.")
        return results

    cdef object one_row(self, list arrays, list results):
        cdef char* pointers[MOST_ARRAYS]
        cdef list packed = arrays + [each if each.flags.c_contiguous else each.copy() for each in results]
        cdef int i
        for i in range(len(packed)):
            pointers[i] = data_of(<PyObject*>packed[i])
        call_single(self.single, pointers)
        for result, computed in zip(results, packed[self.inputs:]):
            if result is not computed:
                result[...] = computed
        if self.padded:
            rows = len(self.existing_rows(packed[self.inputs]))
            if not rows and self.explain_empty:
                self.explain_empty(*arrays)
            return results[0][:rows]
        return results[0] if self.outputs == 1 else tuple(results)

    cdef many_rows(self, list arrays, np.npy_intp count, np.npy_intp threads):
        cdef Work work
        cdef Rows* rows
        cdef np.ndarray array
        cdef int i, axis, leading
        work.function, work.itemsize, work.inputs, work.arrays = self.batch, self.itemsize, self.inputs, len(arrays)
        for i in range(work.arrays):
            array, rows = arrays[i], &work.rows[i]
            leading = array.ndim - self.parameters[i].ndim
            rows.data, rows.row_stride = data_of(<PyObject*>array), array.strides[0] if leading else 0
            rows.ndim, rows.size = self.parameters[i].ndim, self.parameters[i].size
            rows.itemsize, rows.is_integer = np.PyArray_ITEMSIZE(array), np.PyArray_ISINTEGER(array)
            rows.packed = self.parameters[i].shared or (
                leading and np.PyArray_IS_C_CONTIGUOUS(array) and rows.itemsize == self.itemsize and not rows.is_integer
            )
            for axis in range(rows.ndim):
                rows.shape[axis], rows.strides[axis] = array.shape[axis + leading], array.strides[axis + leading]
        run_batch(&work, count, threads)

    cdef np.npy_intp useful_threads(self, np.npy_intp count) except -1:
        cdef np.npy_intp useful = count * self.row_cost // OPERATIONS_A_THREAD
        if useful < 2:
            return 1
        return min(useful, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


cdef object enter(Binding binding, PyObject** arguments, Py_ssize_t positional, PyObject* keywords):
    """The function that Python calls. Keyword values follow the positional ones in `arguments`."""
    cdef Py_ssize_t named = len(<tuple>keywords) if keywords else 0, given = positional, next = 0, i
    cdef PyObject* out = NULL
    cdef PyObject* target = <PyObject*>binding
    if named and positional == binding.inputs and (<tuple>keywords)[0] is binding.keyword:
        given, next = positional + 1, 1
    if given == binding.inputs + 1 and binding.variant is not None:
        target = <PyObject*>binding.variant
    if next + 1 == named and (<tuple>keywords)[next] is OUT:
        out = arguments[given] if arguments[given] != <PyObject*>None else NULL
        next += 1
    if next == named and given == (<Binding>target).inputs:
        result = (<Binding>target).quick(arguments, out)
        if result is not None:
            return result
    return binding.general(
        [<object>arguments[i] for i in range(positional)],
        {(<tuple>keywords)[i]: <object>arguments[positional + i] for i in range(named)},
    )
