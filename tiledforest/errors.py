"""What the user is told when something is wrong."""


class InputError(ValueError):
    """A fault that the user can mend. The message names the cause, the value and the remedy."""


class InputWarning(UserWarning):
    """Something was assumed or changed about the input, and the run went on."""
