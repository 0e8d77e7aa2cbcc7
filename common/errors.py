"""The errors a user can meet. Each carries the exit code of the command line."""


class SafepacketError(Exception):
    """A failure whose message is meant for the user."""

    exit_code = 1


class ProofRejected(SafepacketError):
    """The exact checker did not accept a design."""


class InputError(SafepacketError):
    """A file or an argument is wrong. The message names it and says how to mend it."""

    exit_code = 2


class LinkError(SafepacketError):
    """A link, a board or a toolchain failed."""

    exit_code = 3
