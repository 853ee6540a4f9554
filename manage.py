#!/usr/bin/env python3
"""The `secmace` command, for use from a checkout."""

import os
from pathlib import Path

from secmace_site.cli import main

if __name__ == "__main__":
    # The processes that a command starts must find this checkout too, from any folder.
    paths = [str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    main()
