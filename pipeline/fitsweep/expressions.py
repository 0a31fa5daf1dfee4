"""Expression text to a syntax tree, for formulas and for the conditions of a query. Nothing is ever evaluated.

Python's parser sees only operators and keywords from a whitelist. Every name, number and quoted text is replaced by a
placeholder first, so that Python's other keywords (lambda, yield) are the user's to use. What a tree means, and how a
fault is worded, is the caller's to say.
"""

import ast
import re
import warnings
from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import NamedTuple

IDENTIFIER = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_QUOTED = r"'[^']*'|\"[^\"]*\""


class Kind(Enum):
    NAME = auto()
    NUMBER = auto()
    TEXT = auto()


class Word(NamedTuple):
    """A leaf of the tree, as the user spelled it, but without its quotes."""

    kind: Kind
    text: str


class MalformedError(Exception):
    """The text is no expression. The subclasses say more, where more is known."""


class ForbiddenCharacterError(MalformedError):
    def __init__(self, character: str) -> None:
        super().__init__(character)
        self.character = character


class UnmatchedBracketsError(MalformedError):
    pass


class TooDeepError(MalformedError):
    pass


class Grammar:
    """The tokens of a language. `operators` and `names` are regular expressions; `synonyms` gives Python's spelling."""

    def __init__(
        self,
        operators: str,
        keywords: Collection[str],
        synonyms: Mapping[str, str],
        names: str = IDENTIFIER,
        has_text: bool = False,
    ) -> None:
        patterns = {"NUMBER": _NUMBER, "NAME": names, "operator": operators}
        if has_text:
            patterns["TEXT"] = _QUOTED
        patterns["forbidden"] = r"\S"
        self.token = re.compile("|".join(f"(?P<{group}>{pattern})" for group, pattern in patterns.items()))
        self.keywords, self.synonyms = keywords, synonyms


class SyntaxTree:
    """Every leaf under `root` is an `ast.Name`, which `word` looks up. `words` are in the order of the text."""

    def __init__(self, text: str, grammar: Grammar) -> None:
        self.words: list[Word] = []
        tokens = [self._translate(token, grammar) for token in grammar.token.finditer(text)]
        try:
            with warnings.catch_warnings(action="ignore"):
                self.root = ast.parse(" ".join(tokens), mode="eval").body
        except (RecursionError, MemoryError):
            raise TooDeepError from None
        except SyntaxError as error:
            if "too many nested" in error.msg:
                raise TooDeepError from None
            if tokens.count("(") != tokens.count(")"):
                raise UnmatchedBracketsError from None
            raise MalformedError from None

    def depth(self) -> int:
        """The most operations that stand one within another; a + b + c has two."""
        depth, level = -1, [self.root]
        while level:
            depth += 1
            level = [child for node in level for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
        return depth

    def word(self, leaf: ast.Name) -> Word:
        return self.words[int(leaf.id[1:])]

    def _translate(self, token: re.Match[str], grammar: Grammar) -> str:
        text, group = token.group(), str(token.lastgroup)
        if group == "forbidden":
            raise ForbiddenCharacterError(text)
        if group == "operator" or text in grammar.keywords:
            return grammar.synonyms.get(text, text)
        is_quoted = text[0] in "`'\""
        self.words.append(Word(Kind[group], text[1:-1] if is_quoted else text))
        return f"_{len(self.words) - 1}"
