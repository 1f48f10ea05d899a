# Runs a C kernel over rows of any strides, on threads, without the GIL.

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
    PyThread_type_lock,
)
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free, malloc

cdef extern from *:
    """
    /* Every parameter of a kernel is a pointer, and a callee ignores arguments beyond its own. */
    #define KG_POINTERS char *, char *, char *, char *, char *, char *, char *, char *, char *, char *
    #define KG_SPREAD(p) p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9]
    #define call_single(function, p) ((void (*)(KG_POINTERS))(function))(KG_SPREAD(p))
    #define call_batch(function, count, p) ((void (*)(size_t, KG_POINTERS))(function))(count, KG_SPREAD(p))
    """
    void call_single(size_t function, char** pointers) nogil
    void call_batch(size_t function, size_t count, char** pointers) nogil
    unsigned long PyThread_start_new_thread(void (*function)(void*) noexcept nogil, void* argument)

cdef enum:
    MOST_ARRAYS = 10
    MOST_DIMENSIONS = 4
    MOST_THREADS = 256
    STAGED_ROWS = 64


cdef struct Rows:
    # Rows that are not `packed` as the kernel wants them pass through a small buffer.
    char* data
    Py_ssize_t row_stride
    Py_ssize_t size
    int ndim
    Py_ssize_t shape[MOST_DIMENSIONS]
    Py_ssize_t strides[MOST_DIMENSIONS]
    int itemsize
    bint is_integer
    bint packed


cdef struct Work:
    size_t function
    int inputs
    int arrays
    int itemsize
    Rows rows[MOST_ARRAYS]


cdef struct Share:
    Work* work
    Py_ssize_t first
    Py_ssize_t count
    PyThread_type_lock running
    bint out_of_memory


cdef inline double read_value(char* place, int itemsize, bint is_integer) noexcept nogil:
    if is_integer:
        return <double>(<int64_t*>place)[0] if itemsize == 8 else <double>(<int32_t*>place)[0]
    return (<double*>place)[0] if itemsize == 8 else <double>(<float*>place)[0]


cdef inline void write_value(char* place, int itemsize, double value) noexcept nogil:
    if itemsize == 8:
        (<double*>place)[0] = value
    else:
        (<float*>place)[0] = <float>value


cdef void stage(Rows* rows, Py_ssize_t first, Py_ssize_t count, char* buffer, int itemsize, bint inward) noexcept nogil:
    cdef Py_ssize_t entry, rest, row
    cdef int axis
    cdef char* outer
    cdef char* inner
    for entry in range(rows.size):
        outer, inner, rest = rows.data + first * rows.row_stride, buffer + entry * itemsize, entry
        for axis in range(rows.ndim - 1, -1, -1):
            outer += rest % rows.shape[axis] * rows.strides[axis]
            rest //= rows.shape[axis]
        for row in range(count):
            if inward:
                write_value(inner, itemsize, read_value(outer, rows.itemsize, rows.is_integer))
            else:
                write_value(outer, itemsize, read_value(inner, itemsize, False))
            outer += rows.row_stride
            inner += rows.size * itemsize


cdef void run_share(void* argument) noexcept nogil:
    cdef Share* share = <Share*>argument
    cdef Work* work = share.work
    cdef char* pointers[MOST_ARRAYS]
    cdef char* buffer = NULL
    cdef Py_ssize_t staged = 0, first = share.first, end = share.first + share.count, count
    cdef int i
    for i in range(work.arrays):
        staged += 0 if work.rows[i].packed else work.rows[i].size * work.itemsize * STAGED_ROWS
    if staged:
        buffer = <char*>malloc(staged)
        share.out_of_memory = buffer == NULL
    while first < end and not share.out_of_memory:
        count = min(end - first, <Py_ssize_t>STAGED_ROWS) if buffer else end - first
        staged = 0
        for i in range(work.arrays):
            if work.rows[i].packed:
                pointers[i] = work.rows[i].data + first * work.rows[i].row_stride
            else:
                pointers[i] = buffer + staged
                staged += work.rows[i].size * work.itemsize * STAGED_ROWS
                if i < work.inputs:
                    stage(&work.rows[i], first, count, pointers[i], work.itemsize, True)
        call_batch(work.function, count, pointers)
        for i in range(work.inputs, work.arrays):
            if not work.rows[i].packed:
                stage(&work.rows[i], first, count, pointers[i], work.itemsize, False)
        first += count
    free(buffer)
    if share.running:
        PyThread_release_lock(share.running)


cdef int run_batch(Work* work, Py_ssize_t count, Py_ssize_t threads) except -1:
    cdef Py_ssize_t blocks = (count + STAGED_ROWS - 1) // STAGED_ROWS, i
    threads = max(1, min(threads, blocks, <Py_ssize_t>MOST_THREADS))
    cdef Share* shares = <Share*>calloc(threads, sizeof(Share))
    cdef bint out_of_memory = False
    if not shares:
        raise MemoryError
    for i in range(threads):
        shares[i].work = work
        shares[i].first = blocks * i // threads * STAGED_ROWS
        shares[i].count = min(count, blocks * (i + 1) // threads * STAGED_ROWS) - shares[i].first
        if i:
            start(&shares[i])
    with nogil:
        for i in range(threads):
            if shares[i].running:
                PyThread_acquire_lock(shares[i].running, WAIT_LOCK)
                PyThread_release_lock(shares[i].running)
            else:
                run_share(&shares[i])
    for i in range(threads):
        out_of_memory |= shares[i].out_of_memory
        if shares[i].running:
            PyThread_free_lock(shares[i].running)
    free(shares)
    if out_of_memory:
        raise MemoryError
    return 0


cdef void start(Share* share) noexcept:
    """If no thread can be had, `running` stays empty and the caller does the share itself."""
    share.running = PyThread_allocate_lock()
    if share.running:
        PyThread_acquire_lock(share.running, WAIT_LOCK)
        if PyThread_start_new_thread(run_share, share) == <unsigned long>-1:
            PyThread_release_lock(share.running)
            PyThread_free_lock(share.running)
            share.running = NULL
