"""Check a built site against the package, and run the examples of the README and the manual.

python scripts/check_docs.py build/site
"""

from __future__ import annotations

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import flexcode_stats as package

ROOT = Path(__file__).resolve().parent.parent


def missing_from(reference: str) -> list[str]:
    """The public names that have no entry in the reference's HTML."""
    modules = [package, package.baselines, package.basis, package.datasets, package.regression]
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    methods = [name for name in vars(package.FlexCodeResults) if not name.startswith("_")]
    names += [f"flexcode_stats.FlexCodeResults.{name}" for name in methods]
    return [name for name in names if not re.search(f'id="(module-)?{name}"', reference)]


def run_examples(page: Path) -> None:
    """The Python blocks of one page run in order, and share their variables."""
    namespace = {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        with contextlib.redirect_stdout(io.StringIO()):
            exec(compile(block, f"a block of {page.name}", "exec"), namespace)
        plt.close("all")


def main() -> None:
    if missing := missing_from((Path(sys.argv[1]) / "reference.html").read_text("utf-8")):
        sys.exit(f"Add these to docs/reference.rst: {', '.join(missing)}")
    plt.switch_backend("Agg")
    warnings.simplefilter("error", package.FlexCodeWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
            run_examples(page)
            print(f"ran {page.name}", flush=True)


if __name__ == "__main__":
    main()
