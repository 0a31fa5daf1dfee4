"""What the fuzz tests share. FITSWEEP_FUZZ=100 tries a hundred times as many inputs."""

import os
from contextlib import suppress

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from fitsweep.errors import InputError

AWKWARD_TEXT = st.sampled_from(
    [
        *("", " ", "*", "**/*", "?", "~x", "..", "/", "\\", "\0", "\n", "'", '"', "`", "#", "%s{0}", "a" * 300),
        *("é", "e\u0301", "²", "٣", "１", "ﬁ", "İ", "ß", "\u2028", "\x85", "\ufeff", "\U0001f600"),
        *("nan", "inf", "-inf", "1e999", "1e-999", "9" * 5000, "0x10", "1_0", "None", "true"),
    ]
) | st.text(max_size=3)


def seeded(examples):
    """The same inputs in every run."""
    return settings(
        max_examples=examples * int(os.environ.get("FITSWEEP_FUZZ", 1)),
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def result_or_input_error():
    return suppress(InputError)


def rarely(odd, usual, one_in=10):
    """Mostly `usual`, so that an input gets past the first check."""
    return st.integers(1, one_in).flatmap(lambda draw: odd if draw == one_in // 2 + 1 else usual)


def joined(pattern, *parts):
    return st.tuples(*(st.sampled_from(part) if isinstance(part, list) else part for part in parts)).map(
        lambda texts: pattern.format(*texts)
    )


@st.composite
def mistyped(draw, texts, insertions):
    """A text as it is, or with a few characters replaced."""
    text = draw(texts)
    if not draw(rarely(st.just(True), st.just(False), 4)):
        return text
    position = draw(st.integers(0, len(text)))
    return text[:position] + draw(insertions | AWKWARD_TEXT) + text[position + draw(st.integers(0, 2)) :]
