"""Print what the R package needs to know of the Python that runs this file, one fact to a line."""

import importlib.util
import os
import sys
import sysconfig
from pathlib import Path


def has_package(name):
    """Tell whether the package is installed. A mere folder of that name has no origin."""
    found = importlib.util.find_spec(name)
    return found is not None and found.origin is not None


def has_shared_library(version):
    """Tell whether there is a library through which R can load this Python."""
    if os.name == "nt":
        return True
    folders = [
        sysconfig.get_config_var("LIBPL"),
        sysconfig.get_config_var("LIBDIR"),
        Path(sys.base_exec_prefix) / "lib",
    ]
    ending = "dylib" if sys.platform == "darwin" else "so"
    pattern = f"libpython{version}.{ending}*"
    return any(list(Path(each).glob(pattern)) for each in folders if each)


def main():
    """Print each fact after its name."""
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    facts = {
        "version": version,
        # For a virtual environment, this is the Python that it was made from.
        "base": getattr(sys, "_base_executable", sys.executable),
        "has_library": has_shared_library(version),
        "has_venv": has_package("venv") and has_package("ensurepip"),
        "has_pya4a": has_package("pya4a"),
    }
    for name, value in facts.items():
        print(f"{name}: {value}")


if __name__ == "__main__":
    main()
