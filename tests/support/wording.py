"""The English that the source can put into a summary, found by reading its syntax trees.

Each text comes out with ``{}`` where a value goes that only a run can know.
"""

import ast
import itertools
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
LAYERS = ("data", "inference", "simulate", "firmrisk", "reports")
MOST_VARIANTS = 64
BLANK = ["{}"]
SENTENCE_END = re.compile(r"(?<=[.?])\s+")


def called(call):
    return getattr(call.func, "id", None) or getattr(call.func, "attr", None)


def argument(call, position, name):
    given = [each.value for each in call.keywords if each.arg == name]
    return given or call.args[position : position + 1]


def is_a_list(node):
    return is_a_list(node.body) if isinstance(node, ast.IfExp) else isinstance(node, ast.List | ast.ListComp)


class Module:
    """Works out the texts that an expression of one module can stand for."""

    def __init__(self, path):
        self.tree = ast.parse(path.read_text("utf-8"))
        self.functions = [node for node in ast.walk(self.tree) if isinstance(node, ast.FunctionDef)]
        self.calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        self.scope = {node: function for function in self.functions for node in ast.walk(function)}

    def texts(self, node, seen=()):
        if node in seen:
            return BLANK
        return list(dict.fromkeys(self._texts(node, (*seen, node))))[:MOST_VARIANTS] or BLANK

    def any_of(self, nodes, seen):
        return [text for node in nodes for text in self.texts(node, seen)]

    def joined(self, nodes, seen):
        variants = itertools.product(*(self.texts(node, seen) for node in nodes))
        return ["".join(parts) for parts in itertools.islice(variants, MOST_VARIANTS)]

    def _texts(self, node, seen):
        match node:
            case ast.Constant(value=str(text)):
                return [text]
            case ast.JoinedStr(values=parts):
                return self.joined(parts, seen)
            case ast.FormattedValue(value=value, format_spec=None) | ast.Starred(value=value):
                return self.texts(value, seen)
            case ast.BinOp(op=ast.Add()):
                return [re.sub(r"^(\{\})+$", "{}", text) for text in self.joined([node.left, node.right], seen)]
            case ast.BinOp(op=ast.Mult()) if (texts := self.texts(node.left, seen)) != BLANK:
                return [*texts, ""]
            case ast.IfExp():
                return self.any_of([node.body, node.orelse], seen)
            case ast.BoolOp(values=values) | ast.List(elts=values) | ast.Dict(values=values):
                return self.any_of(values, seen)
            case ast.ListComp(elt=value) | ast.Subscript(value=value, slice=ast.Name() | ast.Constant(value=str())):
                return self.texts(value, seen)
            case ast.Name():
                return self._named(node, seen)
            case ast.Attribute(attr=name):
                return self.any_of(self._fields(name), seen)
            case ast.Call(func=ast.Name(id=name)):
                own = [function for function in self.functions if function.name == name]
                returns = [each for function in own for each in ast.walk(function) if isinstance(each, ast.Return)]
                return self.any_of([each.value for each in returns if each.value], seen)
        return BLANK

    def _named(self, name, seen):
        function = self.scope.get(name)
        for nodes in (list(ast.walk(function)) if function else [], self.tree.body):
            values = [value for node in nodes for value in self._assigned(node, name.id)]
            if values:
                texts = self.any_of(values, seen)
                for node in nodes:
                    if isinstance(node, ast.AugAssign) and getattr(node.target, "id", None) == name.id:
                        if is_a_list(node.value):
                            texts += self.texts(node.value, seen)
                            continue
                        longer = [text + more for text in texts for more in self.texts(node.value, seen)]
                        texts = longer if function and node in function.body else texts + longer
                return texts
        parameters = [each.arg for each in function.args.args if each.arg != "self"] if function else []
        if name.id in parameters:
            calls = [call for call in self.calls if called(call) == function.name]
            return self.any_of([e for call in calls for e in argument(call, parameters.index(name.id), name.id)], seen)
        return BLANK

    def _assigned(self, node, name):
        match node:
            case ast.Assign(targets=[target], value=value) | ast.AnnAssign(target=target, value=value) if value:
                if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
                    return [v for t, v in zip(target.elts, value.elts, strict=False) if getattr(t, "id", None) == name]
                return [value] if getattr(target, "id", None) == name else []
            case ast.Call(func=ast.Attribute(value=ast.Name(id=owner), attr="append"), args=values) if owner == name:
                return values
        return []

    def _fields(self, name):
        """What this module's own classes are given for a field."""
        for node in self.tree.body:
            if isinstance(node, ast.ClassDef):
                fields = [each.target.id for each in node.body if isinstance(each, ast.AnnAssign)]
                for call in self.calls:
                    if name in fields and called(call) == node.name:
                        yield from argument(call, fields.index(name), name)

    def shown(self):
        """The findings and advice of checks that can warn or fail, figures' labels, conclusions and limits."""
        for call in self.calls:
            if called(call) == "Check" and [self.texts(each) for each in argument(call, 1, "verdict")] != [["pass"]]:
                yield from argument(call, 2, "message") + argument(call, 5, "advice")
            elif called(call) == "warn" and len(call.args) == 3:  # The table reader puts the file's name first.
                yield from (ast.JoinedStr([ast.Constant("In {}, "), call.args[1]]), call.args[2])
            elif called(call) == "p_check":
                yield from argument(call, 2, "message") + argument(call, 3, "advice")
            elif called(call) == "Meaning":
                yield from argument(call, 0, "label")
            elif called(call) == "add" and len(call.args) >= 3:  # A figure by its name, label and values.
                yield call.args[1]
            elif called(call) == "Section" and len(call.args) == 3 and self.texts(call.args[1]) == ["limits"]:
                inner = [each for each in ast.walk(call) if isinstance(each, ast.Call) and called(each) == "Bullets"]
                yield from (each.args[0] for each in inner)
        for function in self.functions:
            if function.name.endswith(("conclusions", "drivers", "outside_draws", "reconciliation", "_caveats")):
                yield from (each.value for each in ast.walk(function) if isinstance(each, ast.Return))


def sentences():
    """Each sentence or label with any word in it, and the file that it is in."""
    found = {}
    for path in sorted(path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")):
        module = Module(path)
        for text in (text for node in module.shown() for text in module.texts(node)):
            for sentence in SENTENCE_END.split(text.strip()):
                if re.search("[a-z]{2}", sentence):
                    found.setdefault(sentence, path.relative_to(ROOT).as_posix())
    return found
