"""Print pip constraints that hold each direct dependency at its lower bound in pyproject.toml.

Any other package may be as new as constraints.txt has it, so that a new release breaks nothing.
"""

import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TOOLS = ("test", "dev")  # The extras that users do not install.


def name_of(requirement: str) -> str:
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def constraints(pyproject: str, pinned: str) -> list[str]:
    project = tomllib.loads(pyproject)["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name not in TOOLS]
    lines = {name_of(line): line.replace("==", "<=") for line in pinned.split()}
    for requirement in (each for group in (project["dependencies"], *extras) for each in group):
        if not (bound := re.search(r">=\s*([\w.]+)", requirement.partition(";")[0])):
            sys.exit(f"pyproject.toml: give {requirement} a lower bound, with >=")
        lines[name_of(requirement)] = f"{name_of(requirement)}=={bound[1]}"
    return list(lines.values())


if __name__ == "__main__":
    texts = ((ROOT / name).read_text("utf-8") for name in ("pyproject.toml", "constraints.txt"))
    print(*constraints(*texts), sep="\n")
