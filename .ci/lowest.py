"""Print pip constraints that hold each dependency to the lowest version that is declared."""

import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    name, lowest = requirement.split(">=")
    print(f"{name}=={lowest}")
