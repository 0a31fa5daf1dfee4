"""YAML text to plain data, with the line of every key.

The node tree is converted here rather than by the library's constructor, so that keys are always text, no tag builds
an object, nothing turns into a date, and aliases cannot multiply without limit.
"""

import itertools
import re
import warnings
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from fitsweep.errors import InputError, Key

MOST_VALUES = 500_000
MOST_CHARACTERS = 5_000_000
DEEPEST = 30

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9_]{0,30})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_QUOTED_PATH = re.compile(r'"[^"\n]{1,1000}\.(?:csv|tsv|txt|dat|xls[xm]|ya?ml)"', re.IGNORECASE)
_FOLDER_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|x[89A-F][0-9A-F])")
_INDENTATION = re.compile(r"^[ \t]+(?=[^\s#])", re.MULTILINE)


def parse_yaml(text: str, file: str) -> tuple[Any, dict[Key, int]]:
    text = _as_meant(text, file)
    # The library takes quadratic time over open brackets. The slack allows for unpaired ones in comments.
    depths = itertools.accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    too_deep = InputError(f"the file nests more than {DEEPEST} levels deep. Check its brackets.", place=file)
    if max(depths, default=0) > 10 * DEEPEST:
        raise too_deep
    try:
        with warnings.catch_warnings(action="ignore"):
            root = YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError as error:
        line = (error.problem_mark or error.context_mark).line + 1
        raise InputError(_syntax_advice(error, text, line), place=f"{file}:{line}") from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError("there is an invisible control character here. Remove it.", place=f"{file}:{line}") from None
    except RecursionError:
        raise too_deep from None
    except (YAMLError, ValueError, AssertionError) as error:
        raise InputError(f"this is not valid YAML: {error}", place=file) from None
    converter = _Converter(file)
    return (None if root is None else converter.convert(root, ())), converter.lines


def _as_meant(text: str, file: str) -> str:
    """Mends what YAML forbids or misreads but people type: tabs, no-break spaces, and "data\\new.csv"."""
    text = re.sub("[\xa0\u202f\u3000]", " ", text)
    indents = list(_INDENTATION.finditer(text))
    tabbed = next((indent for indent in indents if "\t" in indent[0]), None)
    if tabbed and any(" " in indent[0] for indent in indents):
        line = text.count("\n", 0, tabbed.start()) + 1
        message = "this line is indented with a tab, and the file with spaces too, so its depth is unclear. Use spaces."
        raise InputError(message, place=f"{file}:{line}")
    return _QUOTED_PATH.sub(lambda path: _FOLDER_SEPARATOR.sub("/", path[0]), text.replace("\t", "  "))


def _syntax_advice(error: MarkedYAMLError, text: str, line: int) -> str:
    written = "".join(text.split("\n")[line - 1 : line])
    if written.startswith("```"):
        return "``` is a Markdown fence, not YAML. Remove the line."
    if "alias" in f"{error.problem} {error.context}" and "*" in written:
        return "a value that begins with * is an alias, and this one has no anchor. Put a wildcard in quotes: '*.csv'."
    if "escape" in str(error.problem):
        return "inside double quotes a backslash is an escape. Use single quotes, or / in a path."
    context = f" ({error.context} that begins on line {error.context_mark.line + 1})" if error.context_mark else ""
    return f"this is not valid YAML: {error.problem}{context}. Check the indentation, brackets and quotes."


class _Converter:
    def __init__(self, file: str) -> None:
        self.file = file
        self.lines: dict[Key, int] = {}
        self.values_seen = self.characters_seen = 0

    def convert(self, node: Node, key: Key) -> Any:
        self.lines.setdefault(key, node.start_mark.line + 1)
        self.values_seen += 1
        self.characters_seen += len(node.value) if isinstance(node, ScalarNode) else 0
        if self.values_seen > MOST_VALUES or self.characters_seen > MOST_CHARACTERS or len(key) > DEEPEST:
            limits = f"{MOST_VALUES:,} values, {MOST_CHARACTERS:,} characters or {DEEPEST} levels"
            raise self._error(f"the file expands past the limit of {limits}. Check its aliases and brackets.", node)
        if not re.fullmatch(r"tag:yaml\.org,2002:\w+", str(node.tag)):
            raise self._error(f"tags such as {node.tag} are not allowed. Remove it, or quote the text.", node, key)
        if isinstance(node, MappingNode):
            return self._mapping(node, key)
        if isinstance(node, SequenceNode):
            return [self.convert(item, (*key, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, ScalarNode)
        if not node.style and "−" in node.value and _FLOAT.fullmatch(signed := node.value.replace("−", "-")):
            return _scalar(signed)
        return self._text(node) if node.style or str(node.tag).endswith(":str") else _scalar(node.value)

    def _mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            if not isinstance(name_node, ScalarNode):
                raise self._error("a key must be a plain name.", name_node, key)
            name = self._text(name_node).strip()
            self.characters_seen += len(name)
            if name == "<<":
                for source in value_node.value if isinstance(value_node, SequenceNode) else [value_node]:
                    if not isinstance(source, MappingNode):
                        raise self._error("<< merges only mappings.", name_node, key)
                    merged = {**self.convert(source, (*key, name)), **merged}
                continue
            if name in written:
                first = self.lines[(*key, name)]
                raise self._error(f"{name!r} is given twice, first on line {first}. Remove one.", name_node, key)
            self.lines[(*key, name)] = name_node.start_mark.line + 1
            value = written[name] = self.convert(value_node, (*key, name))
            if node.flow_style and isinstance(value, str) and value.count("(") > value.count(")"):
                message = f"{value!r} has an unclosed bracket. Inside {{...}} a comma ends a formula: put it in quotes."
                raise self._error(message, name_node, (*key, name))
        return {**merged, **written}

    def _text(self, node: ScalarNode) -> str:
        """JSON, which is YAML too, escapes a rare character as two halves."""
        try:
            return str(node.value.encode("utf-16", "surrogatepass").decode("utf-16"))
        except UnicodeError:
            raise self._error("an escape here gives half of a character. Type the character itself.", node) from None

    def _error(self, message: str, node: Node, key: Key = ()) -> InputError:
        return InputError(message, key, f"{self.file}:{node.start_mark.line + 1}")


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _FLOAT.fullmatch(text):
        return float(text)
    if text.lower() in (".inf", "+.inf", "-.inf", ".nan"):
        return float(text.replace(".", ""))
    return text
