"""The options of ``rebayes fit`` that are settings of a class of prior."""

import argparse
import dataclasses
from typing import Any

from ..base.errors import InputError
from ..prior_classes.base import prior_class, prior_words
from ..prior_classes.unimodal import KINDS
from .options import flag, number_or_word

_SETTINGS = ("mode", "components")


def add_prior_settings(parser: argparse.ArgumentParser) -> None:
    about = "A prior with a point null adds lfsr and svalue to the rows written."
    group = parser.add_argument_group("unimodal and parametric priors", about)
    about = 'Where the prior peaks: a number, or "estimate". (default: 0, unless --prior normal)'
    group.add_argument("--mode", type=number_or_word, default=argparse.SUPPRESS, help=about)
    about = "What a unimodal prior mixes. Only halfuniform can be skewed. (default: uniform)"
    group.add_argument("--components", choices=KINDS, default=argparse.SUPPRESS, help=about)


def apply_prior_settings(given: argparse.Namespace) -> None:
    """Replace the word of --prior with its class, if any settings were given."""
    for name in (name for name in _SETTINGS if name in given):
        kind: Any = prior_class(getattr(given, "prior", "npmle"))
        if name not in kind._settings():
            suited = [word for word in prior_words(1) if name in prior_class(word)._settings()]
            raise InputError(f"{flag(name)} needs --prior {' or '.join(suited)}")
        given.prior = dataclasses.replace(kind, **{name: getattr(given, name)})
