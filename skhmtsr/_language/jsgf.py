"""Parse the JSpeech Grammar Format and expand its rules to a network."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from skhmtsr._data.text import split_words
from skhmtsr._language.network import WordNetwork

MAX_BRACKETS = 50
MAX_RULE_DEPTH = 200

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|/\*.*?\*/|\{(?:\\.|[^\\}])*\}|\#JSGF[^;\n]*;?)
      | <(?P<rule>[^<>\s]+)>
      | "(?P<quoted>(?:\\.|[^\\"\n])*)"
      | /(?!\*)(?P<weight>[^/\n]*)/
      | (?P<mark>[=;|*+()\[\]])
      | (?P<word>(?:[^\s=;|*+()\[\]<>{}"/]|[\xa0\u202f](?=\w))+)
      | (?P<stray>/\*|.)""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_STRAY = {
    "/*": "a comment is never closed with '*/'",
    "{": "a tag is never closed with '}'",
    '"': "a quoted token is not closed on its line",
    "<": "a rule name must look like <name>, without spaces",
    "/": "a weight must look like /2.5/; put a word that has a slash in quotes",
}
_CLOSING = {"(": ")", "[": "]"}


class Token(NamedTuple):
    kind: str  # a group of _TOKEN, a punctuation mark itself, or "end"
    text: str
    line: int


class Node(NamedTuple):
    kind: str  # "word", "rule", "sequence", "choice" or "repeat"
    text: str = ""
    line: int = 0
    parts: tuple["Node", ...] = ()
    weights: tuple[float, ...] = ()  # of a choice's parts, as logarithms


_NULL, _VOID = Node("sequence"), Node("choice")


def _optional(node: Node) -> Node:
    return Node("choice", parts=(node, _NULL), weights=(0.0, 0.0))


def _sequence(nodes: list[Node]) -> Node:
    parts = tuple(node for node in nodes if node is not _NULL)
    return parts[0] if len(parts) == 1 else Node("sequence", parts=parts)


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.name = ""
        self.rules: dict[str, Node] = {}
        self.public: list[str] = []
        self._references: list[Node] = []
        self._tokens = self._scan(text)
        self._next = next(self._tokens)
        while self._next.kind != "end":
            self._statement()
        for node in self._references:
            if node.text not in self.rules:
                raise self.error(node.line, f"the rule <{node.text}> is not defined")

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.source}, line {line}: {cause}.")

    def _scan(self, text: str) -> Iterator[Token]:
        line = last = 1
        for match in _TOKEN.finditer(text):
            kind = str(match.lastgroup)
            value = match[kind]
            if kind == "stray":
                raise self.error(line, _STRAY.get(value, f"{value!r} has no opening bracket"))
            if kind != "skip":
                last = line
                yield Token(value if kind == "mark" else kind, value, line)
            line += value.count("\n")
        while True:
            yield Token("end", "", last)

    def _take(self) -> Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._next
        instead = "the end of the text" if token.kind == "end" else f"{token.text!r:.40}"
        hint = "; the rule before may lack its ';'" * (token.kind == "=")
        return self.error(token.line, f"expected {wanted}, found {instead}{hint}")

    def _expect(self, kind: str, wanted: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected(wanted)
        return self._take()

    def _statement(self) -> None:
        keyword = self._next.text.lower() if self._next.kind == "word" else ""
        if keyword == "import":
            raise self.error(self._next.line, "import is not supported; copy the rules in")
        if keyword == "grammar":
            self._take()
            self.name = self._expect("word", "the grammar's name").text
        else:
            if keyword == "public":
                self._take()
            _, name, line = self._expect("rule", "a rule such as 'public <name> = yes | no;'")
            if name in self.rules or name in ("NULL", "VOID"):
                raise self.error(line, f"the rule <{name}> is already defined")
            self._expect("=", f"'=' after <{name}>")
            self.rules[name] = self._choice(0)
            self.public += [name] * (keyword == "public")
        self._expect(";", "';'")

    def _choice(self, depth: int) -> Node:
        line = self._next.line
        if depth > MAX_BRACKETS:
            raise self.error(line, f"brackets nest more than {MAX_BRACKETS} deep, the limit")
        parts, weights = [], []
        while True:
            if self._next.kind == "weight":
                weights.append(self._weight())
            parts.append(self._items(depth))
            if self._next.kind != "|":
                break
            self._take()
        if 0 < len(weights) < len(parts):
            raise self.error(line, "give a weight to every alternative, or to none")
        weights = weights or [1.0] * len(parts)
        if not (total := sum(weights)):
            raise self.error(line, "at least one alternative needs a weight above 0")
        if len(parts) == 1:
            return parts[0]
        logs = tuple(
            math.log(weight / total) if weight / total else -math.inf for weight in weights
        )
        return Node("choice", parts=tuple(parts), weights=logs)

    def _weight(self) -> float:
        token = self._take()
        try:
            weight = float(token.text.strip().rstrip("fF"))
        except ValueError:
            weight = math.nan
        if not 0 <= weight < 1e300:
            raise self.error(token.line, f"the weight /{token.text}/ is not a number of 0 or more")
        return weight

    def _items(self, depth: int) -> Node:
        items = []
        while self._next.kind in ("word", "quoted", "rule", "(", "["):
            node = self._atom(depth)
            while self._next.kind in ("*", "+"):
                node = Node("repeat", parts=(node,))
                if self._take().kind == "*":
                    node = _optional(node)
            items.append(node)
        if not items:
            raise self._unexpected("a word, a <rule> or a bracket")
        return _sequence(items)

    def _atom(self, depth: int) -> Node:
        kind, text, line = self._take()
        if kind == "word":
            return Node("word", text)
        if kind == "quoted":
            words = split_words(re.sub(r"\\(.)", r"\1", text))
            return _sequence([Node("word", word) for word in words])
        if kind == "rule":
            return self._reference(text, line)
        node = self._choice(depth + 1)
        self._expect(_CLOSING[kind], f"'{_CLOSING[kind]}' to close the '{kind}' of line {line}")
        return _optional(node) if kind == "[" else node

    def _reference(self, name: str, line: int) -> Node:
        if name in ("NULL", "VOID"):
            return _NULL if name == "NULL" else _VOID
        grammar, _, local = name.rpartition(".")
        if grammar in (self.name, self.name.rpartition(".")[2]):
            name = local
        self._references.append(Node("rule", name, line))
        return self._references[-1]


class _Expander:
    """Lays each node between two states. A node adds no arc into its first or out of its last."""

    def __init__(self, parser: _Parser, root: Node) -> None:
        self.network = WordNetwork(parser.source)
        self._parser = parser
        self._entries: dict[tuple[str, int], int] = {}
        end = self.network.new_state()
        self.network.final[end] = 0.0
        self._pending: list[tuple[Node, int, int, float, tuple[str, ...]]] = []
        self._lay(root, 0, end, 0.0, ())
        while self._pending:
            self._lay(*self._pending.pop())

    def _lay(
        self, node: Node, first: int, last: int, weight: float, within: tuple[str, ...]
    ) -> None:
        network, later = self.network, self._pending.append
        if node.kind == "rule":
            network.add(first, self._entry(node, last, within), None, weight)
        elif node.kind == "choice":
            network.count(not node.parts)
            for part, share in zip(node.parts, node.weights, strict=True):
                if share > -math.inf:
                    later((part, first, last, weight + share, within))
        elif node.kind == "repeat":
            head, tail = network.new_state(), network.new_state()
            network.add(first, head, None, weight)
            network.add(tail, head, None, 0.0)
            network.add(tail, last, None, 0.0)
            later((node.parts[0], head, tail, 0.0, within))
        elif node.parts:
            for part in node.parts[:-1]:
                middle = network.new_state()
                later((part, first, middle, weight, within))
                first, weight = middle, 0.0
            later((node.parts[-1], first, last, weight, within))
        else:
            network.add(first, last, node.text or None, weight)

    def _entry(self, node: Node, last: int, within: tuple[str, ...]) -> int:
        """Return the first state of the rule's copy that ends in ``last``.

        A right-recursive reference ends where its rule does, so it finds the copy it is in.
        """
        name = node.text
        if (name, last) not in self._entries:
            if name in within:
                raise self._parser.error(
                    node.line,
                    f"<{name}> refers to itself before its end; only right recursion is "
                    "supported, so move the reference to the end or use '*' or '+'",
                )
            if len(within) >= MAX_RULE_DEPTH:
                cause = f"rules nest more than {MAX_RULE_DEPTH} deep, the limit"
                raise self._parser.error(node.line, cause)
            entry = self._entries[name, last] = self.network.new_state()
            self._pending.append((self._parser.rules[name], entry, last, 0.0, (*within, name)))
        return self._entries[name, last]


def parse_jsgf(text: str, source: str, rule: str | None) -> WordNetwork:
    """Return the network of one rule, or of all public rules as alternatives."""
    parser = _Parser(text, source)
    roots = parser.public if rule is None else [rule.strip("<>")]
    if not roots:
        raise ValueError(
            f"{source} has no public rule. Write one, such as 'public <answer> = yes | no;'."
        )
    if roots[0] not in parser.rules:
        known = ", ".join(f"<{name}>" for name in list(parser.rules)[:10])
        raise ValueError(f"{source} has no rule <{roots[0]}>. Its rules include {known}.")
    parts = tuple(Node("rule", name) for name in roots)
    root = Node("choice", parts=parts, weights=(-math.log(len(roots)),) * len(roots))
    return _Expander(parser, root).network
