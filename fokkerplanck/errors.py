"""The one warning that the solvers and the estimators share."""


class ConvergenceWarning(UserWarning):
    """A result is in doubt: its error is above the tolerance, or a fit has not settled."""
