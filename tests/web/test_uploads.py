import io
import json
import socket
import zipfile

import numpy as np
import pytest
from support.pages import hostile_run
from support.processes import cli, cli_json
from support.server import Client

import tuneloop
from tuneloop.runs.sharing import archives


def pack(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def list_files(folder):
    return {path for path in folder.rglob("*") if path.is_file() and "cache" not in path.parts}


@pytest.fixture
def refused(server, lab):
    """Sends an archive, which has to be refused and to leave nothing behind. It gives the cause."""

    def send(body, name="run"):
        before = list_files(lab)
        answer = Client(server, server.tokens.upload).send("PUT", f"/uploads/{name}", body)
        assert 400 <= answer.code < 500
        assert list_files(lab) == before
        return answer.text

    return send


def test_an_upload_is_rebuilt_from_its_data_and_only_shown(server, owner, chip, monkeypatch):
    monkeypatch.setenv("TUNELOOP_HOME", "laptop")
    result = tuneloop.run("t1", 0, platform=chip, name="mine", commit=False, simulate=True)
    (result.folder / "report.html").write_text("<script>stored()</script>")
    monkeypatch.setenv("TUNELOOP_TOKEN", server.tokens.upload)
    url = cli_json(f"upload mine --to {server.address}")["url"]
    assert url == f"{server.address}/uploads/mine"
    page = owner.page("/uploads/mine")
    assert "t1 on qubit 0" in page.text
    assert 'class="plot"' in page.body
    arrived = list_files(server.workspace.home / "uploads")
    assert {path.suffix for path in arrived} == {".json", ".jsonl", ".npz"}
    assert "uploaded" in owner.page("/runs").text
    assert owner.post("/runs/mine/commit").code == owner.post("/uploads/mine/commit").code == 404


@pytest.mark.slow
def test_a_run_replaces_only_itself_and_keeps_its_notes(server, owner):
    run = hostile_run("same")
    first = tuneloop.upload(run.folder, to=server.url)
    owner.press("/uploads/same/notes", {"note": "Seen on Monday"})
    assert tuneloop.upload(run.folder, to=server.url) == first
    run.update(uid="../../another")
    assert tuneloop.upload(run.folder, to=server.url).startswith(f"{first}-")
    page = owner.page("/uploads/same")
    assert "Seen on Monday" in page.text
    assert "<img" not in page.body


@pytest.mark.parametrize(
    "name",
    [
        "../escaped.json",
        "steps/001/../../../../escaped.json",
        "steps\\001\\step.json",
        "report.html",
        "platform/platform.py",
        "steps/001/raw/data.pkl",
        "ABSOLUTE",
    ],
)
def test_an_archive_holds_only_data_inside_its_folder(refused, lab, name):
    name = name.replace("ABSOLUTE", str(lab / "escaped.json"))
    assert "no data of a run" in refused(pack({"run.json": "{}", name: "x"}))


def test_a_name_cannot_leave_the_folder_and_a_link_stays_a_file(refused, lab):
    for name in ("..", "..%2Fruns%2Fx", ".hidden", "%3Cb%3E"):
        refused(pack({"run.json": "{}"}), name)
    link = zipfile.ZipInfo("run.json")
    link.external_attr = 0o120777 << 16
    (lab / "run.zip").write_bytes(pack({link: str(lab / "secret")}))
    archives.unpack_run(lab / "run.zip", lab / "unpacked")
    assert not (lab / "unpacked" / "run.json").is_symlink()


def test_sizes_are_limited(server, refused, monkeypatch):
    too_long = str(archives.LARGEST_ARCHIVE_BYTES + 1)
    script = Client(server, server.tokens.upload)
    assert script.send("PUT", "/uploads/run", Content_Length=too_long).code == 413
    monkeypatch.setattr(archives, "LARGEST_RUN_BYTES", 10**6)
    monkeypatch.setattr(archives, "MOST_FILES", 3)
    assert "unpacks to over" in refused(pack({"run.json": " " * 2 * 10**6}))
    nested = pack({"data.npy": bytes(2 * 10**6)})
    assert "unpacks to over" in refused(pack({"run.json": "{}", "steps/001/raw/a.npz": nested}))
    assert "files" in refused(pack({f"steps/001/{n}.json": "{}" for n in range(4)}))
    assert "no data" in refused(pack({"run.json": "{}"}, zipfile.ZIP_BZIP2))
    assert "damaged" in refused(b"no archive")


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_a_pickle_is_never_loaded(refused):
    folder, arrays = hostile_run().folder, io.BytesIO()
    files = {str(path.relative_to(folder)): path.read_bytes() for path in list_files(folder)}
    np.savez(arrays, header=np.array([Trap()], dtype=object))
    cause = refused(pack(files | {"steps/001/raw/batch-000001.npz": arrays.getvalue()}))
    assert "steps/001/raw/batch-000001.npz is missing or damaged" in cause


@pytest.mark.slow
def test_data_that_would_take_all_memory_is_refused(refused, chip):
    folder = tuneloop.measure("rb", 0, platform=chip).folder
    files = {str(path.relative_to(folder)): path.read_bytes() for path in list_files(folder)}
    del files["lock"]
    stored = json.loads(files["steps/001/platform.json"])
    natives = stored["content"]["document"]["native_gates"]["single_qubit"]["0"]
    natives["RX"][0][1]["duration"] = 1e9
    assert "No report" in refused(pack(files | {"steps/001/platform.json": json.dumps(stored)}))


def test_the_command_explains_what_went_wrong(server, monkeypatch):
    hostile_run("mine")
    assert "TUNELOOP_TOKEN" in cli(f"upload mine --to {server.address}", 2).stderr
    assert "server's address" in cli("upload mine --to file:///tmp", 2).stderr
    monkeypatch.setenv("TUNELOOP_TOKEN", server.tokens.read_only)
    assert "read-only token" in cli(f"upload mine --to {server.address}", 2).stderr
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        assert "Cannot reach" in cli(f"upload mine --to {address}", 1).stderr
