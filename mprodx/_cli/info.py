"""``mprodx info``: what is installed."""

import argparse

from .._config import as_rows, configuration
from .wording import Summary

SUMMARY = "show the versions, the kernel and the threads in use"
EPILOG = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace) -> Summary:
    return Summary(as_rows(facts := configuration()), facts)
