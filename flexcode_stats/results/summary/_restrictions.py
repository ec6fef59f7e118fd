"""What the summary says of options that narrow the models."""

from __future__ import annotations

from collections.abc import Iterator

from flexcode_stats.fitting._fit import Fit
from flexcode_stats.series._choices import Choices, is_auto


def restriction_notes(fit: Fit) -> Iterator[str]:
    if fit.call.function != "flexcode" or not fit.design.terms:
        return
    choices = fit.options.choices
    if choices.on_logs and (locator := fit.model.locator) and not locator.standardiser.log:
        yield (
            "The covariates' effects add up far better on the response's own scale than on logs, "
            "so the centre is modelled there."
        )
    names = _restricting(choices)
    if names:
        given = " and ".join(f"{name}={fit.call.options[name]!r}" for name in names)
        yield (
            f"With {given}, fewer models are tried. To see what that costs, compare() this fit "
            "with one that leaves it out."
        )


def _restricting(choices: Choices) -> list[str]:
    restricts = {
        "transform": choices.transform and not choices.on_logs,
        "n_terms": choices.n_terms,
        "max_terms": choices.max_terms,
        "postprocess": choices.paper,
        "basis": is_auto(choices.regression) and not is_auto(choices.basis),
    }
    return [name for name in restricts if restricts[name]]
