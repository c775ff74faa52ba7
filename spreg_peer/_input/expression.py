"""The Python inside a formula: which names it reads, how, and what it does with missing values."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Number
from types import CodeType
from typing import Any

QUOTED = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"")
# Calls that ask whether a value is missing, and those that put something in its place.
_ASKING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLING = {
    "fillna",
    "nan_to_num",
    "ffill",
    "bfill",
    "interpolate",
    "combine_first",
    "fmax",
    "fmin",
}
# Calls that pass over missing values, but do not make a function around them safe for those.
_SKIPPING = {"nansum", "nanmean", "nanmedian", "nanmin", "nanmax"}
# Calls whose value for one row rests on other rows: on its neighbours, or on all of them.
_MOVING = {"shift", "lag", "diff", "pct_change", "rolling", "cumsum", "cumcount"}
_POOLING = {"mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile"}
_ACROSS_ROWS = {*_MOVING, *_POOLING, *_SKIPPING, "average", "rank", "qcut", "transform"}
_NOTHING = {"nan", "NA", "None"}
_COMPARING = {"isin", "between", "eq", "ne", "lt", "le", "gt", "ge"}
_MATCHING = {*_COMPARING, "map", "replace"}
_MODULES = {"np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff"}
_LOGIC = ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert


class Expression:
    """One factor's code as a tree, in which `backticks` and ``Q("...")`` are plain names."""

    def __init__(self, code: str) -> None:
        self._quoted: dict[str, str] = {}
        self.tree = ast.parse(QUOTED.sub(self._unquote, code).strip(), mode="eval")
        self.tree = _rewritten(self.tree, self._without_q)
        self._parent = {
            child: node for node in ast.walk(self.tree) for child in ast.iter_child_nodes(node)
        }
        nodes = list(ast.walk(self.tree))
        bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
        self.uses = [node for node in names if node.id not in bound]

    def _unquote(self, match: re.Match[str]) -> str:
        return self._alias(match[0][1:-1]) if match[0].startswith("`") else match[0]

    def _alias(self, name: str) -> str:
        alias = f"_quoted_{len(self._quoted)}_"
        self._quoted[alias] = name
        return alias

    def _without_q(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return ast.Name(self._alias(name), ast.Load())
        return node

    def name(self, node: ast.Name) -> str:
        return self._quoted.get(node.id, node.id)

    def text(self, node: ast.AST) -> str:
        """A part of the code as it was written."""
        return re.sub(r"_quoted_\d+_", lambda m: f"`{self._quoted[m[0]]}`", ast.unparse(node))

    def is_value(self, node: ast.Name) -> bool:
        """Whether a name may be a column, being neither called nor one of formulaic's own."""
        parent = self._parent[node]
        called = isinstance(parent, ast.Call) and parent.func is node
        return not called and node.id not in _MODULES

    @property
    def values(self) -> list[str]:
        """The names that may be columns."""
        names = (self.name(node) for node in self.uses if self.is_value(node))
        return [name for name in dict.fromkeys(names) if name not in ("pd", "int", "float", "str")]

    @property
    def declared(self) -> set[str]:
        """The names that stand in ``C()``."""
        return {self.name(node) for node in self.uses if _called(self._parent[node]) == "C"}

    def dotted(self, node: ast.AST) -> str:
        """A name with the attributes that follow it, such as ``my.age``."""
        while isinstance(self._parent[node], ast.Attribute):
            node = self._parent[node]
        return self.text(node)

    def reading(self, node: ast.Name, local: Mapping[str, Any]) -> str:
        """How a column is used here: as "logic", "number", "match", "alone", "cat" or "any"."""
        parent = self._parent[node]
        if isinstance(parent, ast.Attribute) and parent.attr == "cat":
            return "cat"
        if isinstance(parent, ast.BinOp | ast.UnaryOp):
            return "logic" if isinstance(parent.op, _LOGIC) else "number"
        if isinstance(parent, ast.Call):
            function = _called(parent)
            if function in ("C", "I") or function in local or isinstance(parent.func, ast.Lambda):
                return "alone" if function == "C" else "any"
            return "logic" if function in ("where", "mask") and parent.args[0] is node else "number"
        return "match" if self.matched(node, local) else "any"

    def matched(self, node: ast.Name, local: Mapping[str, Any]) -> list[Any]:
        """The constants that a column is compared with, or looked up among."""
        parent = self._parent[node]
        method = isinstance(parent, ast.Attribute)
        return _first_constants(self._parent[parent] if method else parent, local)

    def filler(self, node: ast.Name, local: Mapping[str, Any]) -> Any:
        """The constant in ``column.fillna(constant)``, or None."""
        match self._parent.get(self._parent[node]):
            case ast.Call(func=ast.Attribute(value=column, attr="fillna"), args=[value]):
                return next(iter(_constants([value], local)), None) if column is node else None
        return None

    def levels_named(self, node: ast.Name, local: Mapping[str, Any]) -> list[Any]:
        """The levels, or the base level, that ``C()`` asks of a column."""
        call, given = self._parent[node], list[ast.expr]()
        if isinstance(call, ast.Call) and _called(call) == "C":
            given += [each.value for each in call.keywords if each.arg == "levels"]
            for part in ast.walk(call):
                if isinstance(part, ast.Call) and _called(part) in ("Treatment", "treatment"):
                    given += [*part.args, *(each.value for each in part.keywords)]
        return _constants(given, local)

    def _above(self, node: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
        """Each ancestor, with its child on the way there."""
        while node in self._parent:
            yield self._parent[node], node
            node = self._parent[node]

    def asked(self) -> set[str]:
        """The names of which the code asks whether they are missing."""
        return {
            self.name(node)
            for node in self.uses
            if any(_called(above) in _ASKING for above, _ in self._above(node))
        }

    def _is_filled(self, node: ast.AST, local: Mapping[str, Any]) -> bool:
        """Whether a missing value here is replaced, moved, or in a branch that may not count."""
        if self.is_moved(node):
            return True
        arithmetic = True
        for above, child in self._above(node):
            if isinstance(above, ast.Call) and (
                _fills(above, local) or (arithmetic and _may_pass_over(above, child))
            ):
                return True
            arithmetic &= isinstance(above, ast.BinOp | ast.Attribute | ast.List)
        return False

    def is_moved(self, node: ast.AST) -> bool:
        """Whether a missing value here goes, still missing, to other rows, as by ``shift``."""
        for above, _ in self._above(node):
            if isinstance(above, ast.Compare) or _called(above) in _MOVING:
                return not isinstance(above, ast.Compare)
        return False

    def compared_then_moved(self) -> set[str]:
        """The names whose gaps close up before a move, as in ``(x > 0).shift()``."""
        return {
            self.name(node)
            for node in self.uses
            if any(_called(above) in _MOVING for above, _ in self._above(node))
            and not self.is_moved(node)
        }

    def across_rows(self, node: ast.AST) -> ast.AST | None:
        """The outermost call around a part that reads other rows than one's own."""
        calls = [above for above, _ in self._above(node) if _called(above) in _ACROSS_ROWS]
        return calls[-1] if calls else None

    def dealt_with(self, local: Mapping[str, Any]) -> set[str]:
        """The names whose missing values the code takes care of."""
        bare = {self.name(node) for node in self.uses if not self._is_filled(node, local)}
        return self.asked() | ({self.name(node) for node in self.uses} - bare)

    def compared(self, local: Mapping[str, Any]) -> set[ast.AST]:
        """The computed parts whose missing values a comparison or a function would hide."""
        asked, found = self.asked(), set[ast.AST]()
        for node, parent in self._parent.items():
            method = isinstance(parent, ast.Attribute) and parent.attr in {*_COMPARING, "astype"}
            if not isinstance(node, ast.Call | ast.BinOp) or self._is_filled(node, local):
                continue
            names = {self.name(each) for each in ast.walk(node) if isinstance(each, ast.Name)}
            passed = _called(parent) in local or _called(node) in _MOVING
            passed &= self.across_rows(node) is None
            if (method or passed or isinstance(parent, ast.Compare)) and not names & asked:
                found.add(node)
        return found

    def compiled(self, change: Callable[[Any], ast.AST]) -> CodeType:
        """The code with ``change`` applied to every node. This uses up the tree."""
        return compile(ast.fix_missing_locations(_rewritten(self.tree, change)), "formula", "eval")


def _rewritten(tree: ast.AST, change: Callable[[Any], ast.AST]) -> Any:
    class Rewriter(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            return change(self.generic_visit(node))

    return Rewriter().visit(tree)


def _called(node: ast.AST) -> str | None:
    """The last word of the function's name, if the node is a call."""
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", None)


def _words(node: ast.AST) -> set[str]:
    return set(re.findall(r"\w+", ast.unparse(node)))


def _first_constants(node: ast.AST, local: Mapping[str, Any]) -> list[Any]:
    """What a comparison, or a method such as ``isin`` or ``map``, matches a column against."""
    if isinstance(node, ast.Compare):
        return _constants([node.left, *node.comparators], local)
    if isinstance(node, ast.Call) and _called(node) in _MATCHING:
        return _constants(node.args[:1], local)
    return []


def _constants(sides: list[ast.expr], local: Mapping[str, Any]) -> list[Any]:
    """The texts and numbers that these parts are, or list."""
    found: list[Any] = []
    for side in sides:
        try:
            value = local[side.id] if isinstance(side, ast.Name) else ast.literal_eval(side)
        except (KeyError, ValueError):
            continue
        found += value if isinstance(value, list | tuple | set | dict) else [value]
    return [value for value in found if isinstance(value, str | Number)]


def _may_pass_over(call: ast.Call, child: ast.AST) -> bool:
    """Whether ``child`` is a value that ``where`` chooses, or that ``np.nanmean`` may skip."""
    if _called(call) in _SKIPPING or any(each.arg == "fill_value" for each in call.keywords):
        return True
    return _called(call) in ("where", "mask") and child not in call.args[:1]


def _fills(call: ast.Call, local: Mapping[str, Any]) -> bool:
    name = _called(call)
    if name in _ASKING | _FILLING:
        return True
    given: list[ast.AST] = [call.func] if isinstance(call.func, ast.Name | ast.Lambda) else []
    if name in ("map", "apply", "pipe", "replace") and call.args:
        first = call.args[0]
        keys = first.keys if isinstance(first, ast.Dict) else [first] * (name == "replace")
        if any(key and _words(key) & _NOTHING for key in keys):
            return True
        given.append(first)
    words = {word for node in given for word in _words(node)}
    for function in [local[word] for word in words if word in local]:
        words |= _names_in(getattr(getattr(function, "func", function), "__code__", None))
    return bool(words & (_ASKING | _FILLING))


def _names_in(code: CodeType | None) -> set[str]:
    if code is None:
        return set()
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
