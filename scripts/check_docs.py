"""Check a built site against the package, and run the examples of the README and the manual.

python scripts/check_docs.py build/site
python scripts/check_docs.py --update [PAGE ...]

A text block that follows a Python block holds what that prints. The first form checks it, and the
second writes it afresh.
"""

from __future__ import annotations

import contextlib
import io
import math
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import flexcode_stats as package

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?")
TOLERANCE = 0.05  # of a number, for other processors and other releases of the libraries


def missing_from(reference: str) -> list[str]:
    """The public names that have no entry in the reference's HTML."""
    modules = [package, package.baselines, package.basis, package.datasets, package.regression]
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    methods = [name for name in vars(package.FlexCodeResults) if not name.startswith("_")]
    names += [f"flexcode_stats.FlexCodeResults.{name}" for name in methods]
    return [name for name in names if not re.search(f'id="(module-)?{name}"', reference)]


def agree(shown: str, printed: str) -> bool:
    """Whether the words are the same, and each number is near enough or off by a last digit."""
    if NUMBER.sub("0", shown).split() != NUMBER.sub("0", printed).split():
        return False
    for pair in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        first, second = (float(number.replace(",", "")) for number in pair)
        last_digit = 10.0 ** -len(pair[0].partition(".")[2])
        if not math.isclose(first, second, rel_tol=TOLERANCE, abs_tol=1.5 * last_digit):
            return False
    return True


def run_examples(page: Path, update: bool) -> None:
    """The Python blocks of one page run in order, and share their variables."""
    namespace = {"__name__": "__main__"}

    def run(example: re.Match[str]) -> str:
        code, shown = example.groups()
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(code, f"a block of {page.name}", "exec"), namespace)
        plt.close("all")
        printed = re.sub(r" +$", "", output.getvalue(), flags=re.M)
        if shown is None:
            return example[0]
        if not (update or agree(shown, printed)):
            sys.exit(f"{page.name} shows\n{shown}but prints\n{printed}Run this with --update.")
        return f"```python\n{code}```\n\n```text\n{printed}```\n"

    text = EXAMPLE.sub(run, page.read_text("utf-8"))
    if update:
        page.write_text(text, "utf-8")


def main() -> None:
    update, pages = sys.argv[1] == "--update", PAGES
    if update:
        pages = [Path(name).resolve() for name in sys.argv[2:]] or PAGES
    elif missing := missing_from((Path(sys.argv[1]) / "reference.html").read_text("utf-8")):
        sys.exit(f"Add these to docs/reference.rst: {', '.join(missing)}")
    plt.switch_backend("Agg")
    warnings.simplefilter("error", package.FlexCodeWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for page in pages:
            run_examples(page, update)
            print(f"ran {page.name}", flush=True)


if __name__ == "__main__":
    main()
