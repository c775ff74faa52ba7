"""The values of a formula's factors, computed with formulaic's transforms."""

import ast
import builtins
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._input.expression import Expression
from spreg_peer._input.frames import align, as_table, check_columns
from spreg_peer._input.values import Values, as_values, declare, read_result
from spreg_peer._input.variables import (
    as_floats,
    is_numeric,
    rounding_of,
    without_blanks,
)
from spreg_peer._messages import Note, listed
from spreg_peer._types import Integers, Mask


def _unquoted(name: str) -> None:
    raise TypeError(f"Q() takes the name itself, in quotes. Write Q({name!r})")


def is_per_row(value: Any, n: int) -> bool:
    return getattr(value, "shape", None) == (n,) or (isinstance(value, list) and len(value) == n)


class Data:
    """A frame, and the local names beside it. ``used`` gathers those that were read."""

    def __init__(self, frame: pd.DataFrame, local: Mapping[str, Any]) -> None:
        self.frame, self.local = frame, local
        self.used: set[str] = set()

    def has(self, name: str) -> bool:
        """Whether a name is a column, or a local array with a value for each row."""
        return name in self.frame.columns or is_per_row(self.local.get(name), len(self.frame))

    def _as_given(self, name: str) -> pd.Series:
        if name in self.frame.columns or not self.has(name):
            check_columns(self.frame, [name])
            return self.frame[name]
        self.used.add(name)
        tables = {"data": as_table(self.frame, "data"), name: as_table(self.local[name], name)}
        return align(tables)[0][name].frame.iloc[:, 0].set_axis(self.frame.index)

    def column(self, name: str) -> pd.Series:
        return without_blanks(self._as_given(name))

    def lookup(self, name: str) -> Values:
        """A column as it stands."""
        column = self.column(name)
        values = as_values(column, name, None)
        values.gaps, values.rounding = {name: values.missing}, rounding_of(column)
        return values

    def needed(self, code: str) -> dict[str, Mask]:
        """The gaps of the columns that some code reads, and does not fill."""
        expression = Expression(code)
        return self._needed(expression, self._columns_in(expression))

    def _needed(self, expression: Expression, columns: dict[str, pd.Series]) -> dict[str, Mask]:
        dealt_with = expression.dealt_with(self.local)
        return {k: column.isna().to_numpy() for k, column in columns.items() if k not in dealt_with}

    def _columns_in(self, expression: Expression) -> dict[str, pd.Series]:
        """The columns that some code reads. Empty text is missing, unless the code looks for it."""
        uses = [(expression.name(n), n) for n in expression.uses if expression.is_value(n)]
        blank = {name for name, node in uses if "" in expression.matched(node, self.local)}
        names = [name for name in dict(uses) if self.has(name)]
        return {name: (self._as_given if name in blank else self.column)(name) for name in names}

    def evaluate(
        self, name: str, code: str, state: dict[str, Any], learn_without: Mask | None = None
    ) -> Values:
        """Some code, on the rows that have what it needs.

        Transforms such as ``center`` keep what they learn in ``state``, and do not see the rows
        in ``learn_without``.
        """
        expression = Expression(code)
        names = self._other_names(expression)
        columns = self._columns_in(expression)
        stateful = {
            node: expression.text(node)
            for node in ast.walk(expression.tree)
            if isinstance(node, ast.Call) and _is_stateful(names.get(getattr(node.func, "id", "")))
        }
        gaps = self._needed(expression, columns)
        if stateful and learn_without is not None:
            gaps[""] = learn_without
        skipped = np.logical_or.reduce([np.zeros(len(self.frame), bool), *gaps.values()])
        gaps.pop("", None)
        if skipped.all():
            raise ValueError(f"Every row lacks a value in {name!r}. Check those columns.")
        rows = np.flatnonzero(~skipped)
        hidden = np.zeros(len(rows), dtype=bool)

        def watch(value: Any) -> Any:
            if np.shape(value) == hidden.shape:
                hidden[np.asarray(pd.isna(value))] = True
            return value

        def named(value: Any) -> ast.Name:
            names[key := f"_value_{len(names)}_"] = value
            return ast.Name(key, ast.Load())

        notes: list[Note] = []
        uses = [
            n for n in expression.uses if expression.is_value(n) and self.has(expression.name(n))
        ]
        wider = _rows_of_calls(expression, uses, gaps, len(skipped))
        read = {}
        for node in uses:
            seen = wider.get(expression.across_rows(node), rows)
            column = columns[expression.name(node)].iloc[seen]
            read[node] = self._read(expression, node, column, notes)
        compared = expression.compared(self.local)

        def change(node: Any) -> ast.AST:
            if node in read:
                return named(read[node])
            if node in stateful:
                memory = state.setdefault(stateful[node], {})
                node.keywords.append(ast.keyword("_state", named(memory)))
            steps: list[Any] = [partial(_narrowed, wider[node], rows)] if node in wider else []
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
                steps.append(partial(_checked_sum, name, notes))
            for step in steps + [watch] * (node in compared):
                node = ast.Call(named(step), [node], [])
            return node

        compiled = expression.compiled(change)
        try:
            with np.errstate(all="ignore"):
                result = eval(compiled, names)
        except Exception as error:
            raise ValueError(
                f"Cannot compute the term {name!r}: {type(error).__name__}: {error}"
            ) from error
        places = np.full(len(skipped), -1)
        places[rows[~hidden]] = np.flatnonzero(~hidden)
        values = read_result(result, name, len(rows)).placed(places)
        missing = values.missing
        values.gaps = {each: column.isna().to_numpy() & missing for each, column in columns.items()}
        values.gaps |= gaps
        values.undefined = missing & ~np.logical_or.reduce([skipped, *values.gaps.values()])
        values.rounding = max(map(rounding_of, columns.values()), default=0.0)
        values.notes += notes
        if any(gaps[k].any() for k in expression.compared_then_moved() & gaps.keys()):
            text = f"{name} skips over rows with missing values, so it may take the wrong row."
            values.notes.append(Note(f"{text} Compare last, as in I(x.shift() > 0)."))
        passed = [k for k, column in columns.items() if k not in gaps and column.hasnans]
        if len(passed) > 1 and any(callable(self.local.get(key)) for key in names):
            text = (
                f"{name} was given the missing values of {listed(passed)}, as its function deals "
                "with some. Check that it deals with each: a comparison makes one False."
            )
            values.notes.append(Note(text))
        return values

    def _read(
        self, expression: Expression, node: ast.Name, column: pd.Series, notes: list[Note]
    ) -> pd.Series:
        """A column as one use of it calls for."""
        name, reading = expression.name(node), expression.reading(node, self.local)
        matched = expression.matched(node, self.local)
        texts = [value for value in matched if isinstance(value, str)]
        labels = self.frame.attrs.get("value_labels", {}).get(name)
        if labels and (matched or reading in ("number", "logic")):
            column = _codes_or_labels(column, labels, texts)
        levels = expression.levels_named(node, self.local)
        if labels and levels and not column.isin(levels).any():
            column = _codes_or_labels(column, labels, [v for v in levels if isinstance(v, str)])
        if not is_numeric(column) or texts:
            known = set(column.dropna().drop_duplicates().tolist())
            if (
                matched
                and known.isdisjoint(matched)
                and (labels or not texts or is_numeric(column))
            ):
                text = f"{name!r} never equals {listed(map(repr, matched), 3)}."
                notes.append(Note(f"{text} It holds {listed(map(repr, known), 4)}."))
        return _typed(column.reset_index(drop=True), reading, expression.filler(node, self.local))

    def _other_names(self, expression: Expression) -> dict[str, Any]:
        """The functions and values that are not columns."""
        from formulaic.transforms import TRANSFORMS

        known = vars(builtins) | {"pd": pd} | TRANSFORMS | {"C": declare, "Q": _unquoted}
        names = {}
        for node in expression.uses:
            name = expression.name(node)
            if expression.is_value(node) and self.has(name):
                continue
            if (dotted := expression.dotted(node)) != name:
                for column in map(str, self.frame.columns):
                    if "." in column and f"{dotted}.".startswith(f"{column}."):
                        raise ValueError(
                            f"Inside a function, write the column {column} in backticks: "
                            f"`{column}`."
                        )
            if name in self.local:
                self.used.add(name)
                names[node.id] = self.local[name]
            elif name in known:
                names[node.id] = known[name]
            elif expression.is_value(node):
                check_columns(self.frame, [name])
            else:
                raise ValueError(
                    f"There is no function {name!r}. The peer functions are peer, peer_sd, "
                    "peer_min, peer_max, peer_sum and peer_quantile; for NumPy's, write np.sqrt "
                    "and so on."
                )
        return names


def _rows_of_calls(
    expression: Expression, uses: list[ast.Name], gaps: dict[str, Mask], n: int
) -> dict[ast.AST | None, Integers]:
    """The rows for each call such as ``x.mean()``, which gaps outside it must not change."""
    skipped: dict[ast.AST, Mask] = {}
    for node in uses:
        if call := expression.across_rows(node):
            skipped.setdefault(call, np.zeros(n, dtype=bool))
            if not expression.is_moved(node):
                skipped[call] |= gaps.get(expression.name(node), False)
    return {call: np.flatnonzero(~gap) for call, gap in skipped.items()}


def _narrowed(seen: Integers, rows: Integers, value: Any) -> Any:
    """A value for each of the rows ``seen``, on only ``rows``; anything else as it is."""
    if np.shape(value)[:1] != seen.shape or len(seen) == len(rows):
        return value
    kept = np.flatnonzero(np.isin(seen, rows))
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.loc[kept].reset_index(drop=True)
    return value[kept]


def _checked_sum(name: str, notes: list[Note], value: Any) -> Any:
    if getattr(getattr(value, "dtype", None), "kind", "") == "b":
        text = f'In {name}, + between two conditions means "or", as in NumPy. To count them,'
        notes.append(Note(f"{text} write 1*(a > 0) + (b > 0); for either, write |."))
    return value


def _is_stateful(function: Any) -> bool:
    return getattr(function, "__is_stateful_transform__", False)


def _codes_or_labels(column: pd.Series, labels: dict[Any, str], texts: list[str]) -> pd.Series:
    """A column with value labels, as those where they match ``texts`` and else as its codes."""
    wanted = {}
    for code, label in labels.items():
        # Two codes that share a label come as "label (code)".
        names = (label, label.rpartition(" (")[0], code)
        default = label if texts else code
        wanted[code] = wanted[label] = next((name for name in names if name in texts), default)
    return column.astype(object).map(lambda value: wanted.get(value, value)).infer_objects()


def _typed(column: pd.Series, reading: str, filler: Any) -> pd.Series:
    """A column in the type that its use calls for; see `Expression.reading` and `.filler`."""
    if column.dtype == "category" and column.hasnans and reading != "cat":
        # Categories refuse any new value, but as plain objects they lose their order.
        if filler is None:
            return column.astype(object)
        return column if filler in column.cat.categories else column.cat.add_categories([filler])
    if not is_numeric(column):
        return column
    if reading == "match" and rounding_of(column):
        # In single precision 0.1 equals the 0.1 that the column holds.
        return column
    numbers = pd.Series(as_floats(column, ""))
    kind = pd.api.types.infer_dtype(column)
    if isinstance(filler, bool) and numbers.dropna().isin([0, 1]).all():
        return numbers.astype("boolean")
    if reading == "number" or numbers.hasnans:
        return numbers
    if (reading == "logic" and numbers.isin([0, 1]).all()) or (reading, kind) == ("any", "boolean"):
        return numbers.astype(bool)
    if kind == "integer":
        return column.astype(np.int64 if numbers.max() < 2**63 else np.uint64)
    # Whole numbers name their dummies without a decimal point.
    whole = reading == "alone" and (numbers % 1 == 0).all()
    return numbers.astype(np.int64) if whole else numbers
