"""testbed from Python: comparisons, experiments, their results, and labs.

Each call drives the `testbed` binary, and its keyword arguments are that command's options.

    result = testbed.compare("cubic", "hystart++", rate="50mbit", rtt="30ms")
    result.flows().groupby("variant")["fct_ms"].mean()
"""

from ._binary import VERSION
from ._errors import Error, FailedError, InputError, MachineError, RunWarning
from ._lab import Lab
from ._result import Result, load
from ._running import compare, run

__version__ = VERSION

__all__ = [
    "Error",
    "FailedError",
    "InputError",
    "Lab",
    "MachineError",
    "Result",
    "RunWarning",
    "compare",
    "load",
    "run",
]
