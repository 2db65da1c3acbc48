"""A public name as data: its signature as the source writes it, its docstring, and a class's members."""

import ast
import inspect
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cache
from typing import Any


@dataclass(frozen=True)
class Entry:
    """`parameters` is None for what is not called. `ending` follows them, as ` -> Array` or ` = 3` does.

    A member with no docstring of its own may name the public protocol that it is `described_by`.
    """

    name: str
    kind: str
    parameters: tuple[str, ...] | None
    ending: str = ""
    docstring: str = ""
    members: tuple["Entry", ...] = ()
    described_by: str = ""


@dataclass(frozen=True)
class _Source:
    """A module's text, syntax tree and names."""

    text: str
    tree: ast.Module
    names: dict[str, Any]

    def written(self, node: ast.expr) -> str:
        words = " ".join(ast.get_source_segment(self.text, node).split())
        return re.sub(r"(?<=[(\[{]) |,? (?=[)\]}])", "", words)

    def annotation(self, node: ast.expr | None, before: str = ": ") -> str:
        if node is None:
            return ""
        quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
        return before + (node.value if quoted else self.written(node))

    def named(self, node: ast.expr | None) -> Any:
        """What a plain or dotted name stands for."""
        if isinstance(node, ast.Attribute):
            return getattr(self.named(node.value), node.attr, None)
        return self.names.get(node.id) if isinstance(node, ast.Name) else None

    def default(self, node: ast.expr | None) -> str:
        """A reader cannot look up a named number, so its value is shown."""
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "field":
            given = {one.arg: one.value for one in node.keywords}
            factory = given.get("default_factory")
            if factory and not isinstance(factory, ast.Lambda):
                return f" = {self.written(factory)}()"
            node = factory.body if factory else given.get("default")
        if isinstance(value := self.named(node), int | float | str):
            return f" = {_value(value)}"
        return "" if node is None else f" = {self.written(node)}"

    def parameters(self, function: ast.FunctionDef, bound: bool) -> tuple[str, ...]:
        def one(argument: ast.arg, default: ast.expr | None = None) -> str:
            return argument.arg + self.annotation(argument.annotation) + self.default(default)

        given = function.args
        leading = [*given.posonlyargs, *given.args]
        found = [*map(one, leading, [None] * (len(leading) - len(given.defaults)) + given.defaults)][bound:]
        if len(given.posonlyargs) > bound:
            found.insert(len(given.posonlyargs) - bound, "/")
        if given.vararg or given.kwonlyargs:
            found.append(f"*{one(given.vararg) if given.vararg else ''}")
        found += map(one, given.kwonlyargs, given.kw_defaults)
        return (*found, f"**{one(given.kwarg)}") if given.kwarg else tuple(found)

    def function(self, node: ast.FunctionDef, in_class: bool = False) -> Entry:
        marks, docstring = {ast.unparse(one) for one in node.decorator_list}, ast.get_docstring(node) or ""
        if marks & {"property", "cached_property"}:
            return Entry(node.name, "property", None, self.annotation(node.returns), docstring)
        kind = "class method" if marks & {"classmethod", "staticmethod"} else "function"
        parameters = self.parameters(node, in_class and "staticmethod" not in marks)
        if "contextmanager" in marks:
            return Entry(node.name, "context manager", parameters, "", docstring)
        return Entry(node.name, kind, parameters, self.annotation(node.returns, " -> "), docstring)


def _value(value: Any) -> str:
    if value == float("inf"):
        return "math.inf"
    return f"{value:_}" if type(value) is int and value >= 10_000 else repr(value).replace("'", '"')


@cache
def _source(module: str) -> _Source:
    text = inspect.getsource(sys.modules[module])
    return _Source(text, ast.parse(text), vars(sys.modules[module]))


def _definition(thing: Any) -> tuple[_Source, Any]:
    """The last, which follows any overloads."""
    source = _source(thing.__module__)
    return source, [node for node in source.tree.body if getattr(node, "name", "") == thing.__name__][-1]


def _statements(kind: type) -> Iterator[tuple[type, _Source, ast.stmt]]:
    """Those of a class and of its bases in wavetree, the bases' first."""
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("wavetree."):
            source, node = _definition(base)
            yield from ((base, source, statement) for statement in node.body)


def _constructor(kind: type) -> tuple[str, ...] | None:
    fields, own = {}, None
    for base, source, node in _statements(kind):
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            own = source.parameters(node, bound=True)
        elif isinstance(node, ast.AnnAssign) and (is_dataclass(base) or issubclass(base, tuple)):
            field = node.target.id + source.annotation(node.annotation) + source.default(node.value)
            if not re.search(r"^_|ClassVar|init=False", ast.unparse(node)):
                fields[node.target.id] = field
    return own if own is not None else tuple(fields.values()) or None


def _members(kind: type) -> dict[str, Entry]:
    """One that overrides another without a docstring keeps the other's."""
    found: dict[str, Entry] = {}
    for base, source, node in _statements(kind):
        if isinstance(node, ast.FunctionDef) and ".setter" not in ast.unparse(node.decorator_list):
            member = source.function(node, in_class=True)
        elif isinstance(node, ast.AnnAssign) and _is_protocol(base):
            member = Entry(node.target.id, "property", None, source.annotation(node.annotation))
        else:
            continue
        if not member.name.startswith("_") and (member.docstring or member.name not in found):
            found[member.name] = member
    return found


def _is_protocol(kind: type) -> bool:
    return any(base.__name__ == "Protocol" for base in kind.__bases__)


def _class(name: str, kind: type, beside: Sequence[Any]) -> Entry:
    members = _members(kind)
    for other in beside:
        if inspect.isclass(other) and other is not kind and (other in kind.__mro__ or _is_protocol(other)):
            shared = _members(other)
            if set(shared) <= {*members, *dir(kind), *inspect.get_annotations(kind)}:
                for key in shared.keys() & members.keys():
                    if members[key].docstring in ("", shared[key].docstring):
                        members[key] = Entry(key, members[key].kind, None, described_by=other.__name__)
    docstring, parameters = ast.get_docstring(_definition(kind)[1]) or "", _constructor(kind)
    if issubclass(kind, Exception):
        return Entry(name, "exception", tuple(base.__name__ for base in kind.__bases__), "", docstring)
    words = "protocol" if _is_protocol(kind) else "class"
    return Entry(name, words, parameters, "", docstring, tuple(members.values()))


def entry(name: str, thing: Any, beside: Sequence[Any] = ()) -> Entry:
    """`beside` are the other things of its page, among which a base or a protocol of a class may be."""
    if inspect.isclass(thing):
        return _class(name, thing, beside)
    if callable(thing):
        source, node = _definition(thing)
        return source.function(node)
    return Entry(name, "constant", None, f" = {_value(thing)}")


def undocumented_members(kind: Entry) -> list[str]:
    """Those with no docstring, of which the class's own does not speak either."""
    return [
        f"{kind.name}.{member.name}"
        for member in kind.members
        if not (member.docstring or member.described_by)
        and not re.search(rf"`{member.name}\b|^(\w+, )*{member.name}(, \w+)*  ", kind.docstring, re.MULTILINE)
    ]
