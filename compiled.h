// Read before the C that mypyc writes. It changes the speed of that code, and none of its results.

#include <Python.h>

// Python 3.12 and 3.13 raise a reference count by writing half of it, and lower it by reading the whole.
// A processor stalls on each such pair, so the compiled code writes the whole too, as other versions do.
#if PY_MAJOR_VERSION == 3 && (PY_MINOR_VERSION == 12 || PY_MINOR_VERSION == 13) \
    && !defined(Py_GIL_DISABLED) && !defined(Py_REF_DEBUG)
static inline void incref_whole(PyObject *op) { if (!_Py_IsImmortal(op)) op->ob_refcnt++; }
#undef Py_INCREF
#define Py_INCREF(op) incref_whole((PyObject *)(op))
#endif

#include <CPy.h>

// These serve errors, imports and integers beyond 63 bits. The code that leads to them is set aside.
#define RARE(function) extern __typeof__(function) function __attribute__((cold, noinline));
RARE(CPy_AddTraceback)
RARE(CPy_AttributeError)
RARE(CPy_DecRef)
RARE(CPy_TypeError)
RARE(CPy_TypeErrorTraceback)
RARE(CPy_XDecRef)
RARE(CPyError_OutOfMemory)
RARE(CPyImport_ImportFromMany)
RARE(CPyTagged_Add_)
RARE(CPyTagged_DecRef)
RARE(CPyTagged_FloorDivide_)
RARE(CPyTagged_IncRef)
RARE(CPyTagged_IsEq_)
RARE(CPyTagged_IsLt_)
RARE(CPyTagged_Multiply_)
RARE(CPyTagged_Negate_)
RARE(CPyTagged_Remainder_)
RARE(CPyTagged_Subtract_)
RARE(CPyTagged_XDecRef)

// mypyc hands any factor that is negative or over 30 bits to Python, and so every price and quantity.
static inline CPyTagged multiply_exactly(CPyTagged left, CPyTagged right) {
    Py_ssize_t product;
    if (CPyTagged_CheckShort(left) && CPyTagged_CheckShort(right)
        && !__builtin_mul_overflow((Py_ssize_t)left, CPyTagged_ShortAsSsize_t(right), &product)) {
        return product;
    }
    return CPyTagged_Multiply_(left, right);
}
#define CPyTagged_Multiply multiply_exactly
