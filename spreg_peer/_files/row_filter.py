"""Row filters such as ``year >= 2005 and cat in ('1', '1a')``. They are parsed, never executed."""

import ast
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import pandas as pd

from spreg_peer._files.data_file import DataFile
from spreg_peer._messages import Note, suggestion

_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda column, values: column.isin(values),
    ast.NotIn: lambda column, values: ~column.isin(values),
}
_TOKENS = re.compile(r"""`([^`]+)`|('[^']*'|"[^"]*")|(?<![=!<>])=(?!=)|&+|\|+""")


class RowFilter:
    """Comparisons of columns, joined by and, or and not. A missing value never passes."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._quoted: dict[str, str] = {}
        try:
            self._tree = ast.parse(_TOKENS.sub(self._as_python, text).strip(), mode="eval").body
        except (SyntaxError, ValueError):
            raise self._unreadable() from None
        if any(isinstance(node, ast.Call | ast.Attribute) for node in ast.walk(self._tree)):
            raise self._unreadable()
        self.columns = [self._name(n) for n in ast.walk(self._tree) if isinstance(n, ast.Name)]

    def _as_python(self, match: re.Match[str]) -> str:
        if match.group(1):
            alias = f"_column_{len(self._quoted)}"
            self._quoted[alias] = match.group(1)
            return alias
        return match.group(2) or {"=": "==", "&": " and ", "|": " or "}[match.group()[0]]

    def _name(self, node: ast.Name) -> str:
        return self._quoted.get(node.id, node.id)

    def _unreadable(self) -> ValueError:
        return ValueError(
            f"Cannot read the filter {self._text!r}. Compare columns with numbers or quoted text, "
            "as in \"year >= 2005 and cat in ('1', '1a')\"."
        )

    def rows(self, file: DataFile) -> pd.Series:
        """Whether each row passes."""
        return self._truth(self._tree, file).fillna(False).astype(bool)

    def _truth(self, node: ast.expr, file: DataFile) -> pd.Series:
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return reduce(join, (self._truth(value, file) for value in node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ~self._truth(node.operand, file)
        if isinstance(node, ast.Name):
            return self._compare(node, ast.NotEq(), ast.Constant(0), file)
        if not isinstance(node, ast.Compare):
            raise self._unreadable()
        steps = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return reduce(operator.and_, (self._compare(*step, file) for step in steps))

    def _compare(
        self, left: ast.expr, sign: ast.cmpop, right: ast.expr, file: DataFile
    ) -> pd.Series:
        constants = [
            n for side in (left, right) for n in ast.walk(side) if isinstance(n, ast.Constant)
        ]
        kinds = {isinstance(constant.value, str) for constant in constants}
        read = file.text if True in kinds else file.numbers
        columns = {id(s): read(self._name(s)) for s in (left, right) if isinstance(s, ast.Name)}
        if not columns or len(kinds) > 1:
            raise self._unreadable()
        labelled = any(
            isinstance(s, ast.Name) and file.has_value_labels(self._name(s)) for s in (left, right)
        )
        ordered = isinstance(sign, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
        if labelled and ordered and True in kinds:
            raise ValueError("Value labels have no order. With < or >, compare with their codes.")
        try:
            sides = [
                columns[id(s)] if id(s) in columns else ast.literal_eval(s) for s in (left, right)
            ]
            passes = _COMPARISONS[type(sign)](*sides).astype("boolean")
        except (ValueError, TypeError, KeyError, AttributeError):
            raise self._unreadable() from None
        column = next(iter(columns.values()))
        if (
            True in kinds
            and not ordered
            and (unseen := [c.value for c in constants if not column.eq(c.value).any()])
        ):
            hint = suggestion(unseen[0], column.dropna().unique()[:1000])
            file.notes.append(Note(f"The filter names {unseen[0]!r}, which never occurs. {hint}"))
        return passes.mask(reduce(operator.or_, (column.isna() for column in columns.values())))
