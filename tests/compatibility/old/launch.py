"""Runs a program of this folder. They are written against the release, and never follow a move."""

import json
import sys
from importlib import import_module

if __name__ == "__main__":
    result = import_module(sys.argv[1]).main(**json.load(sys.stdin))
    ours = ("vpki", "obu", "evaluation", "secmace_site", "authority")
    files = [m.__file__ for name, m in sys.modules.items() if name.partition(".")[0] in ours]
    json.dump({"result": result, "files": files}, sys.stdout)
