"""How much longer the server's pages take with 100 qubits and 10,000 runs than with 5 and 100.

python -m benchmarks.pages [--qubits 100] [--runs 10000] [--browser] [--keep FOLDER] [--page TITLE]

Each lab has a square lattice. One real T1 run is copied to other qubits and times, and each copy
has a commit. A page's time is the CPU time of the server and, with --browser, of Chromium's page.
"""

import argparse
import contextlib
import json
import math
import os
import shutil
import statistics
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import tuneloop
from tuneloop.commits.history import entry_path
from tuneloop.device.platform_folder import find_platform
from tuneloop.twin.chips import random_chip
from tuneloop.web.access import load_tokens
from tuneloop.web.app import create_app
from tuneloop.web.workspace import Workspace

PAGES = {
    "the chip": "/",
    "a qubit": "/target?name=1",
    "runs": "/runs",
    "runs, third page": "/runs?page=3",
    "runs of a qubit and kind": "/runs?target=1&kind=t1",
    "runs, a word that none has": "/runs?words=nothing",
    "runs, a word that all have": "/runs?words=t1",
    "runs that wait": "/runs?state=waiting",
    "a report": "/runs/t1-7",
    "a comparison": "/compare?run=runs/t1-7&run=runs/t1-8",
    "history": "/commits",
    "history of a qubit and kind": "/commits?target=1&kind=t1",
    "history of the last hour": "/commits?since=1h",
    "history of rollbacks": "/commits?kind=rollback",
    "a commit": "/commits/7",
    "a form": "/start/protocol/t1",
    "jobs": "/jobs",
}
COPIED = ("results.0", "step", "figures")


def build_lab(folder: Path, qubits: int, runs: int) -> None:
    os.environ["TUNELOOP_HOME"] = str(folder / "data")
    chip = random_chip(folder / "chip", seed=1, qubits=qubits, tuned=True)
    template = tuneloop.run("t1", 0, platform=chip, seed=1, name="template").folder
    commit = json.loads(entry_path(chip, 1).read_text())
    rng = np.random.default_rng(1)
    times = rng.uniform(20e3, 90e3, qubits)
    for number in range(1, runs + 1):
        qubit = number % qubits
        t1 = times[qubit] * rng.normal(1, 0.08)
        moment = datetime.now().astimezone() - timedelta(minutes=20 * (runs - number))
        copy_run(template, commit, chip, number=number, qubit=str(qubit), t1=t1, moment=moment)
    shutil.rmtree(template)
    couple_as_lattice(chip, qubits, rng)


def copy_run(template, commit, chip, *, number, qubit, t1, moment) -> None:
    folder, stamp = template.with_name(f"t1-{number}"), moment.isoformat(timespec="seconds")
    old, step = template / "steps/001", folder / "steps/001"
    step.mkdir(parents=True)
    record, results, spec, figures = (
        json.loads(path.read_text())
        for path in (template / "run.json", *(old / f"{n}.json" for n in COPIED))
    )
    record |= {"uid": f"{number:032x}", "created": stamp}
    record["request"]["targets"] = [qubit]
    spec["content"]["targets"] = [[qubit]]
    figures["content"] = {qubit: figures["content"]["0"]}
    path = f"calibration.single_qubits.{qubit}.t1"
    (result,) = results["content"]
    result |= {"target": qubit, "commit": number, "changes": {path: {"old": None, "new": t1}}}
    result["results"]["t1"] |= {"value": t1, "stderr": 0.04 * t1}
    (folder / "run.json").write_text(json.dumps(record))
    for name, content in zip(COPIED, (results, spec, figures), strict=True):
        (step / f"{name}.json").write_text(json.dumps(content))
    for name in ("platform.json", "ledger.jsonl"):
        (step / name).hardlink_to(old / name)
    edits = commit["targets"][0] | {"target": qubit, "edits": [{"path": path, "old": 0, "new": t1}]}
    entry = {"id": number, "time": stamp, "run": folder.name, "origin": f"{record['uid']}/1.0"}
    entry_path(chip, number).write_text(json.dumps(commit | entry | {"targets": [edits]}))


def couple_as_lattice(chip: Path, qubits: int, rng: np.random.Generator) -> None:
    side = math.ceil(math.sqrt(qubits))
    pairs = [f"{n}-{n + 1}" for n in range(qubits - 1) if (n + 1) % side]
    pairs += [f"{n}-{n + side}" for n in range(qubits - side)]
    parameters, recorded = (
        json.loads((chip / name).read_text()) for name in ("parameters.json", "calibration.json")
    )
    parameters["native_gates"]["two_qubit"] = {pair: {} for pair in pairs}
    recorded["two_qubits"] = {p: {"rb_fidelity": [1 - rng.lognormal(-4, 0.5), 0]} for p in pairs}
    (chip / "parameters.json").write_text(json.dumps(parameters))
    (chip / "calibration.json").write_text(json.dumps(recorded))


def open_lab(folder: Path):
    """The application without its threads, so that this process's CPU time is the page's."""
    os.environ["TUNELOOP_HOME"] = str(folder / "data")
    began = time.process_time()
    workspace = Workspace(find_platform(folder / "chip"))
    opened = time.process_time()
    workspace.sync(fully=True)
    print(
        f"{len(workspace.snapshot.chip.qubits)} qubits: {opened - began:.2f} s to start, and "
        f"{time.process_time() - opened:.2f} s for the look at every run that comes each minute"
    )
    tokens = load_tokens(workspace.home)
    client = create_app(workspace, tokens, ["localhost"]).test_client()
    client.get(f"/?token={tokens.control}")
    return client


def time_server(client, address: str) -> float:
    began = time.process_time()
    assert client.get(address).status_code == 200, address
    return time.process_time() - began


def time_browser(
    browser, folder: Path, pages: dict[str, str], repeats: int = 5
) -> dict[str, float]:
    os.environ["TUNELOOP_HOME"] = str(folder / "data")
    drawn = "() => [...document.querySelectorAll('.plot')].every(plot => 'drawn' in plot.dataset)"
    with tuneloop.serve(platform=folder / "chip", port=0) as server, browser.new_page() as page:
        page.goto(server.url)
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def load(address: str) -> float:
            page.goto(server.address + address)
            page.wait_for_function(drawn)
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

        return {
            title: statistics.median(load(address) for _ in range(repeats))
            for title, address in pages.items()
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=100)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--browser", action="store_true")
    parser.add_argument("--keep", type=Path, help="Build the labs here, or use those that are.")
    parser.add_argument("--page", choices=PAGES, help="Only this one.")
    arguments = parser.parse_args()
    pages = {title: at for title, at in PAGES.items() if arguments.page in (None, title)}
    os.environ["TUNELOOP_REPORTS"] = "0"
    with contextlib.ExitStack() as held:
        root = arguments.keep or Path(held.enter_context(tempfile.TemporaryDirectory()))
        labs = {root / "small": (5, 100), root / "large": (arguments.qubits, arguments.runs)}
        for folder, (qubits, runs) in labs.items():
            if not folder.exists():
                build_lab(folder.absolute(), qubits, runs)
        clients = [open_lab(folder.absolute()) for folder in labs]
        in_browser = []
        if arguments.browser:
            from playwright.sync_api import sync_playwright

            chromium = held.enter_context(sync_playwright()).chromium
            browser = chromium.launch(executable_path=shutil.which("chromium"))
            in_browser = [time_browser(browser, folder.absolute(), pages) for folder in labs]
        print("| Page | Server, small | large | ratio |" + " With Chromium |" * bool(in_browser))
        for title, address in pages.items():
            rounds = [[time_server(client, address) for client in clients] for _ in range(15)]
            small, large = np.median(rounds, axis=0)
            row = f"| {title} | {small * 1e3:.1f} ms | {large * 1e3:.1f} ms | {large / small:.1f} |"
            if in_browser:
                small, large = small + in_browser[0][title], large + in_browser[1][title]
                row += f" {small * 1e3:.0f} ms, {large * 1e3:.0f} ms: {large / small:.1f} |"
            print(row)


if __name__ == "__main__":
    main()
