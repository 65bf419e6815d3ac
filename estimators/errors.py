"""What the package raises and warns."""


class InputError(ValueError):
    """The data or an option cannot be used. The message is one line and names the cause."""


class DataWarning(UserWarning):
    """Some bars were repaired or set aside."""


class ConvergenceWarning(UserWarning):
    """A fit ended, but its result should not be trusted as it stands."""
