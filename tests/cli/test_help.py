import re
import shlex

import click
import pytest

from deportfolio.cli import main

NO_DEFAULT = ("FILE", "DIR", "ADDRESS", "SECONDS", "URL")
"""Without one of these, nothing is written, reached or timed."""


def commands(command, context):
    yield context
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            below = command.get_command(context, name)
            yield from commands(below, click.Context(below, context, name))


CONTEXTS = list(commands(main, click.Context(main, info_name="deportfolio")))
every_command = pytest.mark.parametrize("context", CONTEXTS, ids=lambda context: context.command_path)


@every_command
def test_help_has_a_worked_command_whose_flags_exist(context):
    examples = re.findall(rf"^ +{context.command_path}\b(.*)", context.get_help(), re.MULTILINE)
    assert examples
    if not isinstance(context.command, click.Group):
        for example in examples:
            context.command.make_parser(context).parse_args(shlex.split(example))


@every_command
def test_help_gives_the_default_of_each_option_that_takes_a_value(context):
    lacking = []
    for option in context.command.params:
        if isinstance(option, click.Option) and not (option.is_flag or option.required or option.multiple):
            usage, text = option.get_help_record(context)
            if "default" not in text and not usage.endswith(NO_DEFAULT):
                lacking.append(usage)
    assert lacking == []
