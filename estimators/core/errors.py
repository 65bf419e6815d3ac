"""What the package raises and warns."""

from fokkerplanck import ConvergenceWarning

__all__ = ["ConvergenceWarning", "DataWarning", "InputError"]


class InputError(ValueError):
    """The data or an option cannot be used. The message is one line and names the cause."""


class DataWarning(UserWarning):
    """Some bars were repaired or set aside."""
