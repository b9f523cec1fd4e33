"""essplan check."""

from argparse import Namespace

from essplan.cli.console import Status, say
from essplan.cli.options import Commands, add_command, add_study_options, advise_on_the_model, overrides


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "check",
        _check,
        "read everything, say what was understood, and solve nothing",
        "essplan check study.toml",
        "essplan check study.toml --set storage.candidates=all",
    )
    add_study_options(parser, reports=False)


def _check(arguments: Namespace) -> int:
    from essplan.cli.description import description
    from essplan.io.study_file import load_study

    study = load_study(arguments.study, overrides(arguments))
    advise_on_the_model(arguments)
    say(description(study))
    return Status.SOLVED
