import pytest
from support.processes import cli, cli_json

import tuneloop
from tuneloop.device.platform_folder import data_home
from tuneloop.overview.catalog import list_names
from tuneloop.overview.descriptions import read_description


@pytest.mark.slow
def test_everything_that_is_listed_can_be_described():
    for kind, names in list_names().items():
        for name in names:
            described = read_description(kind, name)
            assert described.summary, name
            assert str(described).startswith(f"{name}: {kind}")


def test_a_setting_has_its_unit_default_and_meaning(lab):
    (lab / "objectives").mkdir()
    (lab / "objectives" / "mine.py").write_text(
        '''"""My own cost."""
from tuneloop import objective
from tuneloop.units import Duration

@objective()
def mine(trial, *, wait: Duration = 2000.0):
    """It waits.

    Args:
        wait: Before the readout.
    """
'''
    )
    (described,) = cli_json("describe mine --no-rehearsal")["descriptions"]
    (wait,) = described["settings"]
    assert (wait["unit"], wait["default"], wait["help"]) == ("ns", 2000, "Before the readout.")
    assert described["changes"] == []
    assert "2 µs" in cli("describe mine --no-rehearsal").stdout


def test_a_graph_lists_its_parameters_and_its_steps_settings(lab):
    steps = "steps: [{protocol: t1, set: {shots: $many}}]"
    (lab / "mine.yaml").write_text(f"parameters: {{many: 40}}\n{steps}")
    (described,) = tuneloop.describe("mine.yaml", settings={"many": 70}, rehearsal=False)
    defaults = {setting.name: setting.default for setting in described.settings}
    assert defaults["many"] == defaults["t1.shots"] == 70
    assert "many" in str(described)


def test_a_name_of_two_kinds_gives_both_and_a_typo_the_nearest():
    assert [d.kind for d in tuneloop.describe("drag", rehearsal=False)] == ["study", "protocol"]
    assert "Did you mean 'ramsey'" in cli("describe ramsy", 2).stderr


@pytest.mark.slow
def test_the_quote_is_what_the_run_then_costs_and_leaves_no_trace(chip):
    files = {path: path.read_bytes() for path in chip.iterdir() if path.is_file()}
    (described,) = tuneloop.describe("t1", platform=chip, settings={"shots": 200})
    assert not data_home().exists()
    assert files == {path: path.read_bytes() for path in chip.iterdir() if path.is_file()}
    assert "wait" in "".join(described.quote.spell_sequences())
    played = tuneloop.run("t1", 0, platform=chip, settings={"shots": 200})
    assert described.quote.lab_time == pytest.approx(played.lab_time, rel=0.2)
