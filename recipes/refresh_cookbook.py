"""Run the cookbook's scripts, and keep what they print and draw for the manual.

python recipes/refresh_cookbook.py [NAME ...]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
OUTPUT = ROOT / "docs" / "cookbook" / "output"


def main() -> None:
    scripts = {path.stem: path for path in sorted((ROOT / "recipes" / "cookbook").glob("*.py"))}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="of scripts, without .py; by default all")
    for name in parser.parse_args().names or scripts:
        if name not in scripts:
            parser.error(f"there is no script {name}; choose from {', '.join(scripts)}")
        print(name, flush=True)
        environment = os.environ | {"PYTHONUTF8": "1"}
        if printed := subprocess.check_output([sys.executable, scripts[name]], cwd=OUTPUT, env=environment):
            (OUTPUT / f"{name}.txt").write_bytes(printed)


if __name__ == "__main__":
    main()
