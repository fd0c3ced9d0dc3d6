import pytest
from support.processes import cli_json

import tuneloop


@pytest.mark.slow
def test_cron_rounds_back_off_and_export_as_one_series(chip, lab):
    (lab / "mend.yaml").write_text("- t1")
    settings = {"count": 1, "spec": "t1 > 5 ms", "recalibrate": "mend.yaml", "platform": chip}
    tuneloop.run("classify", 0, platform=chip, seed=1)
    for protocol in ("drag", "flipping"):
        tuneloop.run(protocol, 0, platform=chip, seed=1)
    reasons = [tuneloop.monitor(0, seed=n, **settings)[0].reason for n in range(3)]
    assert ["Recalibrated" in reason for reason in reasons] == [True, False, True]
    rows = cli_json("export")["series"]
    assert len({row["time"] for row in rows if row["name"] == "t1"}) == 3
