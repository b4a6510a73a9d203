"""The page of commands, from their argparse parsers."""

import argparse
import importlib
from collections.abc import Iterator

from hpcstoch.cli.main import COMMANDS
from tools.reference.markdown import Blocks, Undescribed, fenced, listed, prose, table


def page() -> Blocks:
    blocks = [
        "# Commands",
        "`hpcstoch COMMAND --help` prints the same. [The command line](../cli.md) has what the commands share.",
        table(["command", "purpose"], [[f"[`{name}`](#{name})", prose(text)] for name, text in COMMANDS.items()]),
    ]
    for name in COMMANDS:
        blocks += _section(name)
    return blocks


def _section(command: str) -> Iterator[str]:
    parser = argparse.ArgumentParser(add_help=False)
    importlib.import_module(f"hpcstoch.cli.{command}").add_arguments(parser)
    actions = parser._actions  # argparse has no public way to list them

    usage = [_spelling(action) for action in actions if action.required or not action.option_strings]
    if len(usage) < len(actions):
        usage.append("[options]")
    yield f"## `{command}`"
    yield fenced("text", " ".join(["hpcstoch", command, *usage]))
    if actions:
        yield table(["argument", "meaning"], [_row(command, action) for action in actions])
    for group in parser._mutually_exclusive_groups:
        options = listed([f"`{action.option_strings[0]}`" for action in group._group_actions], "and")
        yield f"Give {'one' if group.required else 'at most one'} of {options}."


def _row(command: str, action: argparse.Action) -> list[str]:
    if not action.help:
        raise Undescribed(f"Give the argument `{action.dest}` of `hpcstoch {command}` a help text.")
    names = [f"`{option}`" for option in action.option_strings[1:]]
    return [", ".join([f"`{_spelling(action)}`", *names]), prose(action.help.replace("%%", "%"))]


def _spelling(action: argparse.Action) -> str:
    """The option with its values, or the positional argument."""
    if isinstance(action.metavar, tuple):
        value = " ".join(action.metavar)
    elif action.choices and not action.metavar:
        value = "{" + ",".join(action.choices) + "}"
    else:
        value = action.metavar or action.dest.upper()
    forms: dict[int | str | None, str] = {0: "", "?": f"[{value}]", "*": f"[{value} ...]", "+": f"{value} ..."}
    return " ".join([*action.option_strings[:1], forms.get(action.nargs, value)]).strip()
