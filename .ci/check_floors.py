"""Runs use_floors.py on exactly the lowest versions that pyproject.toml allows, without torch."""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def floors() -> list[str]:
    pins = []
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        if not (match := re.fullmatch(r"([\w-]+)>=([\d.]+)(,<[\d.]+)?", line)):
            sys.exit(f"The dependency {line!r} has no floor to check. Write it as name>=version.")
        if match[1] != "torch":  # it alone would take minutes to install
            pins.append(f"{match[1]}=={match[2]}")
    return pins


def main() -> None:
    pins = floors()
    print("Floors:", *pins, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, symlinks=True)
        python = Path(folder, "bin", "python")
        install = ["install", "--quiet", "--no-compile", "--only-binary", ":all:", *pins]
        subprocess.run([sys.executable, "-m", "pip", "--python", python, *install], check=True)
        settings = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
        subprocess.run([python, ROOT / ".ci/use_floors.py"], cwd=folder, env=settings, check=True)


if __name__ == "__main__":
    main()
