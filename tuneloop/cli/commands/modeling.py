"""`learn`, `design` and `circuit`."""

from typing import Annotated

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument, option
from tuneloop.cli.output import perform

_NewName = Annotated[str | None, option("--name", "RUN", "Name the run.")]


@app.command()
def learn(
    runs: Annotated[list[str], argument("RUN...", "Runs of one platform, by name or folder.")],
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    parameter: Annotated[
        list[str] | None, option("--parameter", "NAME", "Fit only this one; repeatable.")
    ] = None,
    model: Annotated[
        str | None, option("--model", "RUN|FILE", "Start here, not at the run's platform.")
    ] = None,
    data: Annotated[
        list[str] | None,
        option("--data", "NAME", "Fit only this objective's or role's counts; repeatable."),
    ] = None,
    goal: Annotated[
        str | None, option("--goal", "FILE.py:NAME", "Minimize this in place of the likelihood.")
    ] = None,
    optimizer: Annotated[
        str | None, option("--optimizer", "X", "cma-es, l-bfgs, slsqp, nelder-mead or powell.")
    ] = None,
    seed: flags.Seed = None,
    name: _NewName = None,
    as_json: flags.Json = False,
) -> None:
    """Fit a model of the chip to the counts that runs have stored. Plays nothing."""
    perform(
        lambda: tuneloop.learn(
            runs,
            parsing.targets(qubit, pair, None),
            parameters=parameter or (),
            model=model,
            data=data or (),
            goal=goal,
            optimizer=optimizer,
            seed=seed or 0,
            name=name,
        ),
        as_json,
    )


@app.command()
def design(
    study: Annotated[str, argument("STUDY", "A study with a design, such as pulse-shape.")],
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    platform: flags.Platform = None,
    model: Annotated[
        str | None, option("--model", "RUN|FILE", "By default, guessed from the platform.")
    ] = None,
    settings: flags.Settings = None,
    name: _NewName = None,
    simulate: flags.Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """Design a pulse on a model, for `optimize --start-from`. Plays and commits nothing."""
    perform(
        lambda: tuneloop.design(
            study,
            parsing.targets(qubit, pair, None),
            platform=platform,
            model=model,
            settings=parsing.settings(settings),
            name=name,
            simulate=simulate,
        ),
        as_json,
    )


@app.command()
def circuit(
    file: Annotated[str, argument("FILE", "An OpenQASM file.")],
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    platform: flags.Platform = None,
    model: Annotated[
        str | None, option("--model", "RUN|FILE", "Simulate on this model; play nothing.")
    ] = None,
    proposal: Annotated[
        str | None, option("--proposal", "RUN", "With this run's proposed pulses in place.")
    ] = None,
    shots: Annotated[int, flags.count("--shots", "1000 by default.")] = 1000,
    seed: flags.Seed = None,
    name: flags.Name = None,
    simulate: flags.Simulate = False,
    as_json: flags.Json = False,
) -> None:
    """Run a circuit on the platform or on a model, and count its outcomes."""
    perform(
        lambda: tuneloop.run_circuit(
            file,
            parsing.targets(qubit, pair, qubits),
            platform=platform,
            model=model,
            proposal=proposal,
            shots=shots,
            seed=seed,
            name=name,
            simulate=simulate,
        ),
        as_json,
    )
