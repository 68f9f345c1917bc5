"""Stabilises a robot whose model is wrong: log, `train`, and give the model to a `Controller`."""

import pkgutil
from typing import TYPE_CHECKING

# The ROS package's `gp_clf.msg` and `gp_clf.srv` lie in another folder of this name. colcon
# installs this file there too, so whichever folder Python finds first, it finds the other.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Controller",
    "Error",
    "Excitation",
    "FailedError",
    "Finding",
    "InputError",
    "Model",
    "RigidBodies",
    "Step",
    "System",
    "__version__",
    "train",
]

if TYPE_CHECKING:
    from ._errors import Error, FailedError, InputError
    from ._gp_clf import (
        Controller,
        Excitation,
        Finding,
        Model,
        RigidBodies,
        Step,
        System,
        __version__,
        train,
    )
else:

    def __getattr__(name):
        """Loads the library on first use, since a ROS program may have only the messages."""
        import importlib.util

        if name not in __all__:
            raise AttributeError(f"module 'gp_clf' has no attribute {name!r}")
        part = "._errors" if name.endswith("Error") else "._gp_clf"
        if importlib.util.find_spec(part, __name__) is None:
            raise AttributeError(
                f"gp_clf.{name} needs the Python library, and only the ROS messages are installed: "
                "run `pip install .` in gp-clf's source folder"
            )
        globals()[name] = getattr(importlib.import_module(part, __name__), name)
        return globals()[name]

    def __dir__():
        return sorted({*globals(), *__all__})
