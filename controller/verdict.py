"""The negative result of synthesis."""

from collections.abc import Sequence

from ..common.errors import SafepacketError
from .design import Design


class NothingProved(SafepacketError):
    """No bound below 1 was found. That is no proof that the plant is unsafe.

    `design` is the best attempt, fit for simulation only, if there is one. `failing` names the limits for
    which no useful bound was found, and `remedies` says what would help.
    """

    def __init__(
        self,
        message: str,
        design: Design | None = None,
        failing: Sequence[str] = (),
        remedies: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.design, self.failing, self.remedies = design, tuple(failing), tuple(remedies)
