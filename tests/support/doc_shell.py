"""Runs the `sh` blocks of the docs. Imports take most of the time, so they are done once."""

import os
import shlex
import subprocess
import sys

from support.processes import fork

from tuneloop.cli import main


def run_block(code):
    """Each `tuneloop` command gets a forked process. A block with anything else goes to bash."""
    commands = [shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()]
    is_plain = all(words[:1] in (["tuneloop"], ["export"]) for words in commands)
    if not is_plain or set(code) & set("$|&;*`"):
        subprocess.run(["bash", "-ec", code], check=True)
        return
    import tuneloop.api.lab  # noqa: F401 - and with it Qibolab, Optuna and SciPy

    exported = {}
    for words in commands:
        if words[0] == "export":
            exported |= dict(word.split("=", 1) for word in words[1:])
        else:
            _run_command(words, exported)


def _run_command(words, exported):
    def command():
        os.environ.update(exported)
        sys.argv = words
        main()

    process = fork(command)
    process.join()
    assert process.exitcode == 0, f"{shlex.join(words)} exited with {process.exitcode}"
