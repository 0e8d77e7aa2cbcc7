"""Problems, designs, synthesis, the exact checker and export."""

from typing import TYPE_CHECKING

from ..common.errors import InputError, LinkError, ProofRejected, SafepacketError
from ..common.lazy import lazy_attributes
from .design import Design, Risk
from .design_file import load_design, save_design
from .problem.model import Problem

if TYPE_CHECKING:
    from .certificate.checker import verify
    from .problem.reader import load_problem

__all__ = [
    "Design",
    "InputError",
    "LinkError",
    "Problem",
    "ProofRejected",
    "Risk",
    "SafepacketError",
    "load_design",
    "load_problem",
    "save_design",
    "verify",
]

__getattr__ = lazy_attributes(
    __name__,
    {
        "load_problem": ".problem.reader",
        "verify": ".certificate.checker",
    },
)
