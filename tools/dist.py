"""Builds both wheels into a folder, each with a CycloneDX list of all that it installs."""

import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = {CHECKOUT: "ra", CHECKOUT / "obu-package": "pkcs11"}  # each with its extra
PINS = ["-c", "requirements.txt", "-c", "requirements-ra.txt"]
SECONDS = 900


def run(module: str, *arguments: object, folder: Path = CHECKOUT) -> None:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    try:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=SECONDS)
    except subprocess.TimeoutExpired:
        sys.exit(f"{module} did not finish within {SECONDS} s")
    if done.returncode:
        sys.exit(f"{module} failed:\n{done.stdout}{done.stderr}")


def build(source: Path, extra: str, out: Path) -> None:
    # Beside the results, so that only whole files get there.
    with tempfile.TemporaryDirectory(dir=out) as name:
        work = Path(name)
        run("hatchling", "build", "-t", "wheel", "-d", work, folder=source)
        [wheel] = work.glob("*.whl")
        # Only an installation shows the licences, and what depends on what.
        run("uv", "venv", "-p", sys.executable, work / "venv")
        run("uv", "pip", "install", "-p", work / "venv", *PINS, f"{wheel}[{extra}]")
        # cyclonedx-py does not ask the build backend for a version.
        stated = f'version = "{wheel.name.split("-")[1]}"'
        project = (source / "pyproject.toml").read_text()
        (work / "project.toml").write_text(project.replace('dynamic = ["version"]', stated))
        listed = work / f"{wheel.name.removesuffix('-py3-none-any.whl')}.cdx.json"
        run(
            *("cyclonedx_py", "environment", work / "venv", "--output-reproducible"),
            *("--pyproject", work / "project.toml", "-o", listed),
        )
        for file in (wheel, listed):
            print(file.replace(out / file.name))


def main() -> None:
    out = Path(sys.argv[1]).absolute()
    out.mkdir(parents=True, exist_ok=True)
    for source, extra in PACKAGES.items():
        build(source, extra, out)


if __name__ == "__main__":
    main()
