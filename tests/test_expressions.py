import ast
import subprocess
import sys

import pytest

from fitsweep.expressions import (
    ForbiddenCharacterError,
    Grammar,
    Kind,
    MalformedError,
    SyntaxTree,
    TooDeepError,
    UnmatchedBracketsError,
)

GRAMMAR = Grammar(operators=r"[-+^()<]", keywords=("and",), synonyms={"^": "**"}, has_text=True)


def test_leaves_keep_their_spelling_and_only_listed_keywords_are_reserved():
    tree = SyntaxTree("lambda ^ 01.50 and 'a and b' < or", GRAMMAR)
    assert ast.unparse(tree.root) == "_0 ** _1 and _2 < _3"
    assert tree.words == [(Kind.NAME, "lambda"), (Kind.NUMBER, "01.50"), (Kind.TEXT, "a and b"), (Kind.NAME, "or")]
    assert tree.word(tree.root.values[0].right).text == "01.50"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("a.b", ForbiddenCharacterError),
        ("'open", ForbiddenCharacterError),
        ("(a + b", UnmatchedBracketsError),
        ("-" * 20_000 + "a", TooDeepError),
        ("2a '('", MalformedError),
        ("", MalformedError),
    ],
    ids=range(6),
)
def test_faults_are_told_apart(text, fault):
    with pytest.raises(MalformedError) as raised:
        SyntaxTree(text, GRAMMAR)
    assert raised.type is fault


def test_a_query_is_parsed_without_loading_a_compiler():
    code = "import sys, fitsweep.results.query; print(sorted({'numba', 'llvmlite'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
