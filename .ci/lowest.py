"""Print pip's constraints for the lowest version of each dependency that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["dask"], *extras["excel"], *extras["stat"]]:
    sys.stdout.write(re.sub(r"(\[.*\])?>=", "==", requirement) + "\n")
sys.stdout.write("pyparsing<3.3\n")  # Later ones warn of how matplotlib 3.8 calls them.
