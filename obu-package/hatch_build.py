"""Takes the source from the checkout above, or from beside this file in a source distribution."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Sources(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        top = here if (here / "obu").is_dir() else here.parent
        build_data["force_include"] |= {str(top / name): name for name in ("obu", "vpki")}
        info = f"secmace_obu-{self.metadata.version}.dist-info/licenses/"
        place = info if self.target_name == "wheel" else ""
        if top != here:  # or hatchling finds it itself
            build_data["force_include"][str(top / "LICENSE")] = f"{place}LICENSE"
