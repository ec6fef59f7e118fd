"""Run the vignettes and write them as Markdown, with their output and figures.

python vignettes/render.py [--out FOLDER] [VIGNETTE ...]
"""

from __future__ import annotations

import argparse
import contextlib
import io
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pandas as pd

from flexcode_stats import FlexCodeWarning

HERE = Path(__file__).resolve().parent


def blocks(script: Path, out: Path) -> Iterator[str]:
    namespace, figures = {"__name__": "__main__"}, 0
    for cell in jupytext.read(script).cells:
        if cell.cell_type == "markdown":
            yield cell.source
            continue
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell.source, script, "exec"), namespace)
        yield f"```python\n{cell.source}\n```"
        if printed.getvalue():
            yield f"```text\n{printed.getvalue().rstrip()}\n```"
        for number in plt.get_fignums():
            figures += 1
            name = f"{script.stem}_{figures}.png"
            plt.figure(number).savefig(out / name, dpi=100)
            yield f"![Figure {figures}]({name})"
        plt.close("all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scripts", nargs="*", type=Path, default=sorted(HERE.glob("[0-9]*.py")))
    parser.add_argument("--out", type=Path, default=HERE.parent / "docs" / "vignettes")
    arguments = parser.parse_args()
    out, scripts = arguments.out.resolve(), [script.resolve() for script in arguments.scripts]
    out.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("Agg")
    pd.set_option("display.width", 100, "display.max_columns", 20)
    warnings.simplefilter("error", FlexCodeWarning)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for script in scripts:
            note = f"<!-- Written by vignettes/render.py from {script.name}. -->"
            text = "\n\n".join([note, *blocks(script, out)])
            (out / f"{script.stem}.md").write_text(text + "\n", encoding="utf-8")
            print(f"rendered {script.name}", flush=True)


if __name__ == "__main__":
    main()
