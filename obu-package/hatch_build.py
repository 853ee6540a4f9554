"""Takes the source from the checkout above, or from beside this file in a source distribution."""

import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


class Version(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        if "version" not in metadata:  # a source distribution has it in PKG-INFO
            main = tomllib.loads((Path(self.root).parent / "pyproject.toml").read_text())
            metadata["version"] = main["project"]["version"]


class Sources(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        top = here if (here / "obu").is_dir() else here.parent
        build_data["force_include"] |= {str(top / name): name for name in ("obu", "vpki")}
        info = f"secmace_obu-{self.metadata.version}.dist-info/licenses/"
        place = info if self.target_name == "wheel" else ""
        if top != here:  # or hatchling finds it itself
            build_data["force_include"][str(top / "LICENSE")] = f"{place}LICENSE"
