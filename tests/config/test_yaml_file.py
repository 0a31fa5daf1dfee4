import pytest

from fitsweep.config.source import ConfigSource
from fitsweep.config.yaml_file import parse_yaml
from fitsweep.errors import InputError

CONFIG = "model:\n  outputs:\n    y: α*time # é\ndata:\n  measurements: runs/new.csv\nparameters:\n  α: -1e-3\n"


def load(folder, content):
    (folder / "c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return ConfigSource(folder / "c.yaml")


SAME_CONFIG = {
    "mark": CONFIG.encode("utf-8-sig"),
    "utf-16": CONFIG.replace("\n", "\r\n").encode("utf-16"),
    "old mac": CONFIG.replace("\n", "\r"),
    "tab indentation": CONFIG.replace("  ", "\t"),
    "tabs after keys": CONFIG.replace(": ", ":\t"),
    "no-break spaces": CONFIG.replace(" ", "\xa0"),
    "minus sign": CONFIG.replace("-", "−"),
    "windows path": CONFIG.replace("/", "\\"),
    "quoted windows path": CONFIG.replace("runs/new.csv", '"runs\\new.csv"'),
    "escaped windows path": CONFIG.replace("runs/new.csv", '"runs\\\\new.csv"'),
}


@pytest.mark.parametrize("form", SAME_CONFIG)
def test_a_config_as_people_save_it(tmp_path, form):
    source = load(tmp_path, SAME_CONFIG[form])
    assert source.tables == {"measurements": tmp_path / "runs" / "new.csv"}
    assert source.config.model.outputs == {"y": "α*time"}
    assert source.config.parameters["α"].guess == -0.001


def test_a_windows_code_page(tmp_path):
    assert list(load(tmp_path, CONFIG.replace("α", "µ").encode("cp1252")).config.parameters) == ["µ"]
    greek = CONFIG.replace("é", "").replace("data:", "data:\n  encoding: cp1253").encode("cp1253")
    assert list(load(tmp_path, greek).config.parameters) == ["α"]


def test_scalars_mean_what_a_scientist_means():
    values, _ = parse_yaml("{a: 1e-3, NO: NO, on: off, b: 010, c: 12:30, d: 2024-03-01, e: '1', f: -.inf}", "c")
    assert values == {"a": 0.001, "NO": "NO", "on": "off", "b": "010", "c": "12:30", "d": "2024-03-01"} | {
        "e": "1",
        "f": float("-inf"),
    }


def test_aliases_and_merges():
    values, _ = parse_yaml("a: &p {guess: 1, scale: log}\nb: {<<: *p, guess: 2}\nc: *p", "c")
    assert values["b"] == {"guess": 2, "scale": "log"}
    assert values["c"] == values["a"]


def multiplied(first, levels):
    return f"a0: &a0 {first}\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 10}]\n" for i in range(levels))


BAD_YAML = {
    "c.yaml:3: a: 'k' is given twice, first on line 2": "a:\n  k: 1\n  k: 2\n",
    "c.yaml:3: this line is indented with a tab": "a:\n  k: 1\n\tj: 2\n",
    "c.yaml:1: a value that begins with * is an alias": "a: *.csv\n",
    "c.yaml:1: inside double quotes a backslash": 'a: "C:\\Users"\n',
    "c.yaml:1: ``` is a Markdown fence": "```yaml\na: 1\n```\n",
    "c.yaml:2: there is an invisible control character": "a: 1\nb: \x07\n",
    "Inside {...} a comma ends a formula": "a: {y: max(x, 0)}\n",
    "(while parsing a flow sequence that begins on line 1)": "a: [1, 2\nb: 3\n",
    "tags such as": "a: !!python/object/apply:os.getcwd []\n",
    "500,000 values": multiplied("x", 9),
    "5,000,000 characters": multiplied("x" * 10_000, 3),
    "30 levels. Check its aliases": "a: &a [*a]\n",
    "nests more than 30 levels": "a: " + "[" * 5000,
    "larger than the limit of 1 MB": "#" * (2 << 20),
    "a config is a mapping": "",
}


@pytest.mark.parametrize("message", BAD_YAML)
def test_bad_yaml_is_refused(tmp_path, message):
    with pytest.raises(InputError) as raised:
        load(tmp_path, BAD_YAML[message])
    assert message in str(raised.value)


def test_characters_that_json_escapes_as_two_halves():
    assert parse_yaml(r'{"\ud835\udf07": "\ud835\udf07"}', "c.yaml")[0] == {"𝜇": "𝜇"}
    with pytest.raises(InputError, match=r"c\.yaml:1: .*half of a character"):
        parse_yaml(r'{"\ud835": 1}', "c.yaml")
    with pytest.raises(InputError, match="not valid UTF-8"):
        ConfigSource({}, ["\udce9=1"])
