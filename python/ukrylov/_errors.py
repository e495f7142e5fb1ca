"""The exceptions that correspond to the library's statuses."""

from typing import Any

from ._arrays import Array
from ._library import Status, library


class ConvergenceError(RuntimeError):
    """A solve did not meet its tolerance: it stagnated, used up its budget or was stopped.

    Attributes
    ----------
    x : ndarray
        The result that the call would have returned, computed from the best iterates.
    residuals : ndarray
        The relative residual of each system, or the estimated relative error of each column for a
        function of the matrix.
    """

    def __init__(self, message: str, x: Array, residuals: Array) -> None:
        super().__init__(message)
        self.x = x
        self.residuals = residuals

    def __reduce__(self) -> tuple[Any, ...]:
        # A process pool pickles the error to send it to the parent process.
        return type(self), (str(self), self.x, self.residuals)


class ComplexResultError(TypeError):
    """A map that was assumed to be real returned complex numbers. It is now marked as complex."""


_EXCEPTIONS: dict[int, type[Exception]] = {
    Status.INVALID_ARGUMENT: ValueError,
    Status.NOT_FINITE: ValueError,
    Status.OUT_OF_MEMORY: MemoryError,
    Status.IO_ERROR: OSError,
}


# Phrases in the library's messages that refer to the C interface, and their Python equivalents.
_TERMS = {
    "initial_guess=given": "x0",
    "the initial guess in x": "x0",
    "a ukrylov_matrix as the operator, and this is a callback": "a sparse matrix as A",
    "an allreduce is set": "comm is given",
    "the allreduce callback": "comm.Allreduce",
    "check the allreduce": "check comm",
    "the monitor stopped": "the callback stopped",
    "the operator callback": "A",
    "the single-precision operator callback": "single_operator",
    "the mass callback": "mass",
    "the damping callback": "damping",
    "a damping matrix; unset it": "a damping matrix; set damping=None",
    "the preconditioner callback": "the preconditioner",
    "the shift-invert callback": "the inverse in shift_invert",
    "with shift-invert": "with shift_invert",
    "or shift-invert to be unset": "or shift_invert to be None",
    "a callback is inexact or wrong: it must be linear and overwrite all ncols columns of y, "
    "using ldx and ldy": "one of your functions is inexact or not linear",
    "raise rtol or atol": "raise rtol or atol, or pass dtype=float if the data are in single precision",
    "callbacks set, or in the call, its nrhs or other counts or its weights": "the maps that "
    "are set, or in the kind of solve, its numbers of columns or its weights",
    "their scalar type": "their dtype",
    "and the solver is real": "and the solver is real; pass dtype=complex",
    "an inexact callback or": "an inexact function or",
    "correct or unset them": "correct them, or set spectrum=None",
    "or unset the bounds": "or set spectrum=None",
    "closer ones, or unset them": "closer ones, or set spectrum=None",
    "by setting bounds on the spectrum": "by passing spectrum=(low, high)",
    "row_start": "indptr",
    "index_base, 0": "0",
    " (index_base is 0)": "",
    "through a callback": "through a function",
    "update it or solve first": "call recycle_update or solve first",
}
# A message about a size limit begins with the name of a C argument. These are the Python equivalents.
_SIZES = {
    "count": "shifts",
    "nrhs": "columns of b",
    "nsources": "columns of b",
    "nsums": "columns of weights",
    "nleft": "columns of left",
    "k": "columns of u",
}


def last_message() -> str:
    message: str = library.ukrylov_last_error().decode(errors="replace")
    for in_c, in_python in _TERMS.items():
        message = message.replace(in_c, in_python)
    size, _, rest = message.partition(" = ")
    if size in _SIZES:
        return f"the number of {_SIZES[size]}, {rest.replace(' ', ', ', 1)}"
    return message


def error_for(status: int, message: str) -> Exception:
    return _EXCEPTIONS.get(status, RuntimeError)(message)


def check(status: int) -> None:
    if status != Status.OK:
        raise error_for(status, last_message())
