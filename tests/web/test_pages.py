import json
import re
from urllib.parse import quote

import pytest
from support.pages import HOSTILE, hostile_run
from support.server import Client, wait_until

import tuneloop
from tuneloop.web.layout import place_qubits


def list_runs(client, query):
    return sorted(re.findall(r'name="run" value="\w+/([^"]*)"', client.page(f"/runs?{query}").body))


def test_the_map_and_a_qubits_page_follow_the_runs(server, owner, chip):
    times = [tuneloop.run("t1", 0, platform=chip, seed=n)[0].results["t1"].value for n in (1, 2)]
    made = tuneloop.run("classify", 0, platform=chip, seed=1, verify=False)[0].commit
    wait_until(lambda: f'"commit {made}"' in owner.page("/target?name=0").body)
    figures = re.findall(r'json">(.*?)</script>', owner.page("/target?name=0").body)
    (t1,) = [f for f in map(json.loads, figures) if f["data"][0]["name"] == "T1"]
    assert t1["data"][0]["y"] == pytest.approx([time / 1e3 for time in times])
    assert [shape["label"]["text"] for shape in t1["layout"]["shapes"]] == [f"commit {made}"]
    colours = re.findall(r'<circle r="\d+" fill="(#\w+)"', owner.page("/?qubits=frequency").body)
    assert sorted(colours) == ["#440154", "#fde725"]
    assert owner.get("/target?name=9").code == 404


def test_a_grid_is_drawn_as_a_grid_and_no_qubits_overlap():
    qubits = tuple(map(str, range(12)))
    across = [f"{n},{n + 1}" for n in range(12) if n % 4 < 3]
    places = place_qubits(qubits, (*across, *(f"{n},{n + 4}" for n in range(8))))
    for qubit, place in places.items():
        row, column = divmod(int(qubit), 4)
        assert place == pytest.approx(complex(column, row))
    star, chain = ("2,0", "2,1", "2,3", "2,4"), tuple(f"{n},{n + 1}" for n in range(11))
    for pairs in (star, chain, (), (*chain, "11,0"), ("0,1", "1,2", "2,0", "5,6")):
        points = list(place_qubits(qubits, pairs).values())
        assert min(abs(a - b) for n, a in enumerate(points) for b in points[:n]) > 0.9


def test_a_proposal_is_reviewed_committed_and_rolled_back(server, owner, chip):
    before = (chip / "parameters.json").read_bytes()
    result = tuneloop.run("rabi", "all", platform=chip, name="it", commit=False)
    change = next(iter(result[0].changes.values()))
    review = owner.page("/runs/it/review")
    assert f"RX amplitude {change.old:.5g} {change.new:.5g}" in review.text
    assert "has changed since" not in review.text
    assert "Roll back this run" in owner.press("/runs/it/commit").text
    assert str(change.new) in (chip / "parameters.json").read_text()
    assert "rolls back commit 1" in owner.press("/commits/1/rollback", {"target": "1"}).text
    assert "partly rolled back" in owner.page("/runs").text
    owner.press("/runs/it/rollback")
    assert (chip / "parameters.json").read_bytes() == before
    assert owner.post("/runs/it/rollback").code == 400
    assert owner.page("/commits?kind=rollback").text.count("rollback of") == 2


def test_a_commit_that_has_to_play_waits_its_turn_as_a_job(chip):
    tuneloop.run("rabi", 0, platform=chip, name="it", commit=False, verify=False)
    with tuneloop.serve(platform=chip, port=0, prefix="true") as server:
        owner = Client(server, server.tokens.control)
        assert "have not been played" in owner.page("/runs/it/review").text
        assert "true tuneloop commit" in owner.press("/runs/it/commit").text
        wait_until(lambda: not server.workspace.queue.list_active())
    assert tuneloop.history(chip) == []


def test_a_stale_proposal_is_flagged_and_refused(owner, chip):
    for name, seed in (("first", 1), ("second", 2)):
        tuneloop.run("rabi", 0, platform=chip, name=name, seed=seed, commit=False)
    assert "Commit 1" in owner.press("/runs/first/commit").text
    after = (chip / "parameters.json").read_bytes()
    assert "RX amplitude is now" in owner.page("/runs/second/review").text
    assert "Not committed" in owner.press("/runs/second/commit").text
    assert (chip / "parameters.json").read_bytes() == after
    assert "Proposals that wait" in owner.page("/").text
    owner.press("/runs/second/dismiss")
    assert "Proposals that wait" not in owner.page("/").text
    assert tuneloop.status(platform=chip).proposals == []


def test_runs_are_searched_by_their_notes_and_tags_and_compared(server, owner, chip):
    for qubit in (0, 1):
        tuneloop.run("t1", qubit, platform=chip, name=f"q{qubit}", seed=1)
    owner.press("/runs/q1/notes", {"note": "After the 100% Warm-up", "tags": "cooldown 7, tls"})
    assert list_runs(owner, "") == list_runs(owner, "kind=t1&since=1h") == ["q0", "q1"]
    assert list_runs(owner, "words=warm-up") == list_runs(owner, "tag=cooldown+7") == ["q1"]
    assert list_runs(owner, "words=%25") == list_runs(owner, "target=1") == ["q1"]
    assert list_runs(owner, "words='+OR+1--") == list_runs(owner, "state=failed") == []
    assert re.search(r"T1 [\d.]+ ± [\d.]+ µs", owner.page("/runs").text)
    assert "is no date" in owner.get("/runs?since=soon").text
    assert "q0 against q1" in owner.page("/compare?run=runs/q0&run=runs/q1").text


def test_names_and_notes_stay_text(server, owner, chip):
    run = hostile_run()
    run.update(request=run.record.request.model_copy(update={"platform": str(chip)}))
    (run.folder / "report.html").write_text("<script>stored()</script>")
    owner.press("/runs/hostile/notes", {"note": f"</textarea>{HOSTILE}", "tags": HOSTILE[:38]})
    asked = quote(HOSTILE)
    for path in (
        *("/", "/runs", "/runs/hostile", "/runs/hostile/review", "/target?name=1"),
        *(f"/runs?words={asked}", f"/runs?since={asked}", f"/start?target={asked}"),
        f"/start/protocol/t1?set:shots={asked}",
        "/compare?run=runs/hostile&run=runs/hostile",
    ):
        page = owner.get(path, Accept="text/html")
        assert page.code in (200, 400), path
        assert not re.search(r"<img|stored\(\)|<a href=\"x\"", page.body), path
    assert HOSTILE in owner.page("/runs/hostile").text
    assert HOSTILE in Client(server, server.tokens.read_only).page("/runs").text


@pytest.mark.parametrize(
    "path",
    [
        "/runs/..",
        "/runs/..%2F..%2Foutside",
        "/runs/a%00b",
        "/compare?run=runs/../../outside&run=runs/../../outside",
        "/compare?run=../outside&run=../outside",
        "/static/..%2Faccess.py",
        "/commits/99999999999999999999999",
        "/jobs/" + "9" * 400,
    ],
)
def test_an_address_cannot_leave_the_data_folder(owner, lab, path):
    hostile_run().folder.rename(lab / "outside")
    assert owner.get(path).code == 404


def test_another_platforms_run_is_only_shown(owner):
    hostile_run()
    assert "Review" not in owner.page("/runs/hostile").text
    for action in ("commit", "rollback", "resume"):
        assert "not of the platform" in owner.post(f"/runs/hostile/{action}").text


def test_a_broken_platform_file_leaves_the_pages_up(owner, chip):
    (chip / "parameters.json").write_text("{")
    wait_until(lambda: "out of date. Cannot read" in owner.page("/").text)
