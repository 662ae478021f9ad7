"""The errors a user can cause. Each message names the place and the cure."""


class JaxpvError(Exception):
    """A job failed. The command line prints the message and exits with `exit_status`."""

    exit_status = 1


class UsageError(JaxpvError, ValueError):
    """An option or argument makes no sense."""

    exit_status = 2


class InputError(JaxpvError, ValueError):
    """An input file or table cannot be read or understood."""


class StoreError(JaxpvError):
    """The store cannot be read, or cannot take these results."""
