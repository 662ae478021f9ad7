"""`jaxpv --help` lists the commands by task."""

import re

from jaxpv.cli import main


def test_every_command_is_listed_once_under_a_task(cli):
    tasks = cli("--help").output.split("Show this message and exit.")[1]
    listed = re.findall(r"^  ([a-z-]+)  ", tasks, re.MULTILINE)
    assert sorted(listed) == sorted(main.commands)
    assert "\nFit curves:\n  fit " in tasks
    assert "..." not in tasks
