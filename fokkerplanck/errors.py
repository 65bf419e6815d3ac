"""The one warning that the solvers and the estimators share."""


class ConvergenceWarning(UserWarning):
    """A result is in doubt: its error is above the tolerance, or a fit has not settled.

    The result is still returned. `fokkerplanck` and `estimators` share this one class.

    Examples
    --------
    Treat such a result as an error:

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=fp.ConvergenceWarning):
    ...     survival = fp.solve(fp.Problem((-1, 1), start=0.0)).survival(1.0)
    """
