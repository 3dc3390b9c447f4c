"""The two ways a job ends early."""


class ChronoKrigeError(ValueError):
    """A fault that the user can mend. The message names the cause and the remedy."""


class CancelledError(Exception):
    """The user stopped the job."""
