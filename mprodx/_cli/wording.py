"""Between the command line's words and the library's: lists of numbers, advice, and summaries."""

import argparse
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

_LIST_FLAGS = ("--omega", "--kappa", "--mixing", "--lam")
_NUMBER = re.compile(r"(auto|[-+]?[\d.]+(e[-+]?\d+)?),?", re.I)
# The library's keywords that are flags of the same name.
_KEYWORDS = (
    *("method", "acceleration", "alpha", "beta", "omega", "kappa", "preconditioner"),
    *("stop", "rtol", "atol", "maxiter", "lam", "mu", "noise", "boundary"),
    *("sigma", "bandwidth", "mixing", "error", "rank", "period", "quantise"),
)
_SETTING = re.compile(r"\b(\w+)=(None|'[\w+-]+')")
# The library's advice, and the command line's.
_PHRASES = {
    "mx.SOR('auto')": "--method sor",
    "alpha=beta='auto'": "--alpha auto --beta auto",
    "M='auto'": "-M auto",
    "linear_light": "--linear-light",
    "lam='auto'": "no --lam",
    "raise maxiter or rtol": "raise --maxiter or --rtol",
    "Raise rtol or atol": "Raise --rtol or --atol",
    "Raise maxiter": "Raise --maxiter",
    "a smaller omega": "a smaller --omega",
    ": use .toarray()": "",
    "; use .toarray()": "",
    "; lstsq and pinv take singular tensors": "; --equation lstsq takes singular tensors",
}


class Summary(NamedTuple):
    """What a command says when it ends: in words, and for --json."""

    text: str
    facts: dict[str, Any]
    failure: Exception | None = None  # which comes after the words


def with_lists_joined(words: Sequence[str]) -> Iterator[str]:
    """The words, with each list flag and its numbers joined into one.

    Otherwise argparse would take the file in ``--omega 1.1 p.npz`` for one more value.
    """
    rest = [*words]
    while rest:
        word, numbers = rest.pop(0), []
        while word in _LIST_FLAGS and rest and _NUMBER.fullmatch(rest[0]):
            numbers.append(rest.pop(0).rstrip(","))
        yield f"{word}={' '.join(numbers)}" if numbers else word


def number_or_auto(text: str) -> float | str:
    try:
        return "auto" if text.lower() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'auto'") from None


class NumberList(argparse.Action):
    """The argparse action for a list of numbers, as `with_lists_joined` made it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        text = values if isinstance(values, str) else " ".join(values)
        if re.search(r"(^|\s)\d+,\d", text):
            raise argparse.ArgumentError(self, f"{text!r} needs decimal points, and spaces between")
        try:
            setattr(namespace, self.dest, [*map(number_or_auto, re.split("[ ,]+", text))])
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def _as_flag(setting: re.Match[str]) -> str:
    keyword, value = setting.groups()
    if keyword not in _KEYWORDS:
        return setting.group()
    return f"no --{keyword}" if value == "None" else f"--{keyword} {value[1:-1]}"


def in_flags(message: object) -> str:
    """The library's message on one line, with flags in place of its keywords."""
    words = str(message).split()
    if words[1:2] in (["is"], ["has"]) and words[0] in _KEYWORDS:
        words[0] = f"--{words[0]}"
    text = " ".join(words)
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    return _SETTING.sub(_as_flag, text)


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, (np.ndarray, np.generic)) else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [*map(_plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(facts: dict[str, Any]) -> str:
    return json.dumps(_plain(facts), default=str)
