"""Formulas such as ``y ~ a + b + peer(a)``. formulaic handles all but ``peer``."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.frames import check_columns
from spreg_peer._input.variables import as_categories, as_floats, check_levels, is_numeric
from spreg_peer._messages import Note, counted, emit, listed
from spreg_peer._types import Vector

_QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")
_PEER = re.compile(r"(?<![\w.])peer\s*\(")
_EXAMPLE = "Write it as in 'y ~ a + b + peer(a + b)', with `backticks` round unusual names."


@dataclass(frozen=True)
class Formula:
    """The outcomes, and the terms that enter directly and as peer means."""

    outcomes: list[str]
    own: str
    peer: str


@dataclass(frozen=True)
class Encoding:
    """How a list of terms became columns, so that new data can be encoded alike."""

    variables: list[str]
    levels: dict[str, list[Any]]
    # formulaic's ModelSpec, or None where every term is a numeric column.
    spec: Any = None


def _blank_quotes(text: str) -> str:
    return _QUOTED.sub(lambda match: "_" * len(match.group()), text)


def _split(text: str, separators: str) -> list[str]:
    """Cut before each separator that stands outside brackets and quotes."""
    cuts, depth = [0], 0
    for position, character in enumerate(_blank_quotes(text)):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and character in separators:
            cuts.append(position)
    if depth:
        raise ValueError(f"The brackets in {text.strip()!r} do not match. {_EXAMPLE}")
    return [text[a:b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _summands(text: str) -> list[str]:
    return [term.removeprefix("+").strip() for term in _split(text, "+")]


def parse_formula(formula: str) -> Formula:
    """Separate a formula's outcomes, own terms and peer terms."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be text, and comes before the data. {_EXAMPLE}")
    sides = _split(formula, "~")
    if len(sides) != 2 or not sides[0] or not sides[1][1:].strip():
        raise ValueError(f"The formula {formula!r} needs one '~' with both sides. {_EXAMPLE}")
    if len(_split(formula, "|")) > 1:
        raise ValueError("A formula takes no '|'. Pass the fixed effects as urn=.")
    own, peer = [], []
    for signed in _split(sides[1][1:], "+-"):
        term = signed.removeprefix("+").strip()
        calls = list(_PEER.finditer(_blank_quotes(term)))
        if not calls:
            own.append(signed)
            continue
        inner = term[calls[0].end() : -1]
        alone = len(calls) == 1 and calls[0].start() == 0 and term.endswith(")")
        if not alone or len(_split(term, ":*/^")) > 1 or not inner.strip():
            raise ValueError(
                f"Cannot read {term!r}: peer(...) must hold some terms and be added on its own. "
                "Interactions go inside it, as in peer(a:b)."
            )
        peer.append(inner)
    own_terms = " ".join(own).strip().removeprefix("+")
    parsed = Formula(_summands(sides[0]), own_terms.strip() or "1", " + ".join(peer) or "1")
    _check_arithmetic(parsed)
    return parsed


def _check_arithmetic(formula: Formula) -> None:
    """Refuse arithmetic that formulaic would read as an operation on terms, and silently lose."""
    for outcome in formula.outcomes:
        if len(_split(outcome, "-*/:^")) > 1:
            raise ValueError(f"To compute the outcome, write I({outcome}).")
    for term in _summands(f"{formula.own} + {formula.peer}"):
        if _blank_quotes(term).strip() == ".":
            raise ValueError("A formula takes no '.'. Name each covariate.")
        pieces = _split(term.replace("**", "^"), "^*:/-")
        for base, after in pairwise(pieces):
            if after.startswith("^") and not base.lstrip("*:/- ").startswith("("):
                raise ValueError(
                    f"In a formula {term} is not a power. Write I({term.replace('^', '**')})."
                )


def _plain_names(terms: str) -> list[str] | None:
    matches = [_NAME.fullmatch(term) for term in _summands(terms) if term != "1"]
    names = [match.group(1) or match.group(2) for match in matches if match]
    return list(dict.fromkeys(names)) if len(names) == len(matches) else None


def formula_variables(terms: str) -> list[str]:
    """The columns that some terms use."""
    if (names := _plain_names(terms)) is not None:
        return names
    import formulaic

    try:
        parsed = formulaic.Formula(terms)
        # Not `required_variables`: it overlooks what stateful transforms such as center() use.
        factors = [factor for term in parsed for factor in term.factors]
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the terms {terms!r}: {reason} {_EXAMPLE}") from None
    found = []
    for factor in factors:
        if factor.eval_method.value == "lookup":
            found.append(factor.expr)
        elif factor.eval_method.value == "python":
            found += _expression_variables(factor.expr)
    return list(dict.fromkeys(found))


def _expression_variables(expression: str) -> list[str]:
    import ast

    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval")
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    modules = {name for name in TRANSFORMS if name in ("np", "contr") or name[0].isupper()}
    return [
        aliases.get(node.id, node.id)
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and id(node) not in called and node.id not in modules
    ]


def encode(
    terms: str, frame: pd.DataFrame, known: Encoding | None = None
) -> tuple[dict[str, Vector], Encoding]:
    """The columns of ``terms`` without a constant, NaN wherever a variable is missing."""
    variables = formula_variables(terms)
    check_columns(frame, variables)
    if known:
        plain = known.spec is None
    else:
        plain = _plain_names(terms) is not None and all(is_numeric(frame[v]) for v in variables)
    if plain:
        return {name: as_floats(frame[name], name) for name in variables}, Encoding(variables, {})

    import formulaic

    seen = frame[variables].notna().all(axis=1).to_numpy()
    if not seen.any():
        raise ValueError(f"Every row lacks a value in {terms!r}. Check those columns.")
    data, levels = _typed(frame.loc[seen, variables].reset_index(drop=True), terms, known)
    try:
        with np.errstate(all="ignore"):
            source = known.spec if known else formulaic.Formula(terms)
            matrix = source.get_model_matrix(data, context={}, na_action="ignore")
    except formulaic.errors.FormulaicError as error:
        raise ValueError(f"Cannot compute the terms {terms!r}: {error}") from None
    columns = {}
    for name in matrix.columns.drop("Intercept", errors="ignore"):
        columns[name] = np.full(len(frame), np.nan)
        columns[name][seen] = matrix[name].to_numpy(dtype=float)
    undefined = matrix.isna().sum().loc[lambda counts: counts > 0]
    if len(undefined):
        where = listed(f"{name} in {counted(count, 'row')}" for name, count in undefined.items())
        emit(
            [Note(f"Some terms are undefined for the values given, and count as missing: {where}.")]
        )
    return columns, Encoding(variables, levels, matrix.model_spec)


def declared_categorical(name: str, terms: str) -> bool:
    """Whether the terms hold ``C(name)``."""
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", terms))


def _typed(
    frame: pd.DataFrame, terms: str, known: Encoding | None
) -> tuple[pd.DataFrame, dict[str, list[Any]]]:
    """Columns as the two kinds that formulaic reads reliably: numpy numbers and categories."""
    data, levels = {}, dict(known.levels) if known else {}
    for name, column in frame.items():
        declared = declared_categorical(name, terms)
        if not known and (declared or not is_numeric(column)):
            categories = as_categories(column.astype("category") if declared else column, name)
            levels[name] = list(categories.cat.categories)
        if name in levels:
            check_levels(column, name, levels[name])
        if name in levels and not (declared and is_numeric(column)):
            data[name] = pd.Categorical(column.astype(object), categories=levels[name])
        else:
            # Under C() numbers stay numbers, which other terms may use; whole ones name dummies.
            values = as_floats(column, name)
            whole = declared and np.all(values == values.round())
            data[name] = values.astype(np.int64) if whole else values
    return pd.DataFrame(data, index=frame.index), levels


def encode_outcome(term: str, frame: pd.DataFrame) -> pd.Series:
    """One outcome: a column, or an expression such as ``log(wage)``."""
    if names := _plain_names(term):
        check_columns(frame, names)
        return frame[names[0]]
    columns, _ = encode(term, frame)
    if len(columns) != 1:
        raise ValueError(f"The outcome {term!r} gives {len(columns)} columns; it must give one.")
    ((name, values),) = columns.items()
    return pd.Series(values, index=frame.index, name=name)
