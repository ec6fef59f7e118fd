"""From the text of a formula to its responses and terms, each factor still being text."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import patsy

from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.formula._survival import CensoringType, parse_surv

Term = tuple[str, ...]

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"{_STRING}|`[^`]*`|{_NUMBER}|[^\W\d][\w.]*|\*\*|\s+|.", re.DOTALL)
_OPEN, _CLOSE = ("(", "[", "{"), (")", "]", "}")
MOST_RESPONSES = 12  # each is a fit of its own, and sampling them all grows slow
_MOST_TERMS = 50_000  # stops an expansion of interactions before it exhausts memory


class Sides(NamedTuple):
    left: list[str]
    right: list[str]


def tokenise(formula: object) -> Sides:
    """Both sides as tokens, which join back into the text that was typed."""
    if not isinstance(formula, str):
        raise FlexCodeError(
            f'The formula must be text such as "z ~ x1 + x2", not {type(formula).__name__}. It '
            "comes first, and the data second."
        )
    tokens, depth, tildes = _TOKEN.findall(formula), 0, []
    for position, token in enumerate(tokens):
        depth += (token in _OPEN) - (token in _CLOSE)
        if depth < 0 or token in ("`", '"', "'"):
            raise _pointing(f"this {token} has no partner", tokens, position)
        if token == "~" and depth == 0:
            tildes.append(position)
    if depth:
        raise FlexCodeError(f"A bracket in the formula {formula!r} is never closed. Close it.")
    if len(tildes) != 1:
        raise FlexCodeError(
            f'The formula {formula!r} needs exactly one ~. Write it as "z ~ x1 + x2".'
        )
    return Sides(tokens[: tildes[0]], tokens[tildes[0] + 1 :])


def _pointing(cause: str, tokens: list[str], position: int) -> FlexCodeError:
    caret = " " * len("".join(tokens[:position])) + "^"
    return FlexCodeError(f"Mend the formula: {cause}.\n    {''.join(tokens)}\n    {caret}")


def _is_dot(tokens: list[str], position: int) -> bool:
    """Whether a token is the dot for all columns, and not the dot of `f(x).attribute`."""
    return tokens[position] == "." and (position == 0 or tokens[position - 1] not in _CLOSE)


def as_python(tokens: list[str], columns: Collection[str]) -> list[str]:
    """Rewrite R's habits, and quote the names that Python could not read."""

    def rewrite(token: str) -> str:
        if token.startswith("`"):
            return token[1:-1] if _is_bare(token[1:-1]) else f"Q({token[1:-1]!r})"
        if token == "as.factor":
            return "C"
        if token in columns and (token[0].isalpha() or token[0] == "_") and not _is_bare(token):
            return f"Q({token!r})"
        return "**" if token == "^" else " " if token.isspace() else token

    return list(map(rewrite, tokens))


def _is_bare(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not keyword.iskeyword(name)


def _summands(tokens: list[str]) -> list[tuple[str, list[str]]]:
    """Split at the outermost signs. patsy's parser would recurse once for each."""
    parts: list[tuple[str, list[str]]] = [("+", [])]
    depth = 0
    for token in tokens:
        depth += (token in _OPEN) - (token in _CLOSE)
        if token in ("+", "-") and depth == 0:
            parts.append((token, []))
        else:
            parts[-1][1].append(token)
    if len(parts) > 1 and not "".join(parts[0][1]).strip():
        del parts[0]
    if not all("".join(part).strip() for _, part in parts):
        raise FlexCodeError(
            f"A term is missing in {''.join(tokens).strip()!r}. Each side of ~, + and - needs one; "
            'for no covariates, write "z ~ 1".'
        )
    return parts


def canonical(code: str) -> str:
    """One spelling for a factor, so that `- x` finds the `x` that a dot brought in."""
    if _is_bare(code):
        return code
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise FlexCodeError(
            f"Cannot read {code!r} in the formula. Join terms with +, and put a name with spaces "
            "or symbols in backticks."
        ) from error
    match tree:
        case ast.Call(ast.Name("Q"), [ast.Constant(name)], []):
            return reference(str(name))
    return ast.unparse(tree)


def reference(name: str) -> str:
    return name if _is_bare(name) else f"Q({name!r})"


def _left_side(sides: Sides, columns: Collection[str]) -> list[str]:
    parts = _summands(as_python(sides.left, columns))
    if any(sign == "-" for sign, _ in parts):
        raise FlexCodeError(
            "A minus sign cannot separate responses. For a difference, write I(a - b)."
        )
    codes = [canonical("".join(part)) for _, part in parts]
    if len(codes) > 1 and any(code.startswith("Surv(") for code in codes):
        raise FlexCodeError("Surv() must be the only response. Fit the others apart.")
    return codes


def censoring_type(sides: Sides, columns: Collection[str]) -> CensoringType | None:
    match ast.parse(_left_side(sides, columns)[0], mode="eval").body:
        case ast.Call(ast.Name("Surv")) as call:
            return parse_surv(call)[1]
    return None


def responses(sides: Sides, columns: Collection[str]) -> list[str]:
    """The code of each response, or of the columns of Surv()."""
    codes = _left_side(sides, columns)
    match ast.parse(codes[0], mode="eval").body:
        case ast.Call(ast.Name("Surv")) as call:
            return [canonical(ast.unparse(argument)) for argument in parse_surv(call)[0]]
        case ast.Call(ast.Name("cbind"), arguments, []) if len(codes) == 1:
            codes = [canonical(ast.unparse(argument)) for argument in arguments]
    if not 1 <= len(codes) <= MOST_RESPONSES or len(set(codes)) < len(codes):
        raise FlexCodeError(
            f"The formula has the responses {', '.join(codes)}. A fit takes up to "
            f"{MOST_RESPONSES} different ones; fit any others apart."
        )
    return codes


def terms(
    sides: Sides, columns: Collection[str], dot: Sequence[str]
) -> tuple[list[Term], list[Term]]:
    """The terms of the right side, and the terms that it subtracts."""
    found: dict[frozenset[str], Term] = {}
    removed = []
    everything = [reference(name) for name in dot]
    for sign, tokens in _summands(as_python(sides.right, columns)):
        for term in _expand(tokens, everything):
            if sign == "+":
                found.setdefault(frozenset(term), term)
            else:
                found.pop(frozenset(term), None)
                removed.append(term)
    return list(found.values()), removed


def _expand(tokens: list[str], everything: list[str]) -> list[Term]:
    text = "".join(tokens).strip()
    if text == ".":
        return [(name,) for name in everything]
    if _is_bare(text):
        return [(text,)]
    dots = [k for k in range(len(tokens)) if _is_dot(tokens, k)]
    if dots and not everything:
        raise FlexCodeError(f"The dot in {text!r} stands for no column. Leave that term out.")
    if dots and len(everything) ** (len(dots) + ("**" in tokens)) > 2 * _MOST_TERMS:
        raise FlexCodeError(
            f"{text!r} would make over {_MOST_TERMS:,} terms. Name the interactions that you "
            "want; forests and the default find them unaided."
        )
    expanded = "".join(_nested_sum(everything) if k in dots else t for k, t in enumerate(tokens))
    try:
        described = patsy.ModelDesc.from_formula(expanded)
    except (patsy.PatsyError, SyntaxError, AssertionError, RecursionError) as error:
        raise FlexCodeError(
            f"Cannot read the term {text!r}: {error}\n"
            "Put arithmetic inside I(), and a name that is a number or has symbols in backticks."
        ) from error
    if described.lhs_termlist:
        raise FlexCodeError(f"The term {text!r} holds a second ~. Remove it.")
    return [
        tuple(canonical(f.code) for f in t.factors) for t in described.rhs_termlist if t.factors
    ]


def _nested_sum(names: Sequence[str]) -> str:
    """A sum in balanced brackets, which patsy parses with little recursion."""
    if len(names) == 1:
        return names[0]
    half = len(names) // 2
    return f"({_nested_sum(names[:half])} + {_nested_sum(names[half:])})"


def updated(old: str, new: str) -> str:
    """As R's update(): a dot on either side of `new` stands for that side of `old`."""

    def side(before: list[str], after: list[str]) -> str:
        text = "".join(before).strip()
        if not "".join(after).strip():
            return text
        if re.match(r"\s*\.\s*([-+]|$)", "".join(after)):
            return "".join(after).replace(".", text, 1).strip()
        text = text if _is_bare(text) else f"({text})"
        return "".join(text if _is_dot(after, k) else t for k, t in enumerate(after)).strip()

    return " ~ ".join(map(side, tokenise(old), tokenise(new)))
