import json
import re

import pytest

from spmet_scripts import cli


def spmet(capsys, *arguments):
    code = cli.main([*map(str, arguments), "--json"])
    return code, json.loads(capsys.readouterr().out)


def test_quick_training_writes_a_report_and_evaluate_adds_a_fleet(tmp_path, capsys):
    run = tmp_path / "run"
    code, trained = spmet(capsys, "train", "--preset", "quick", "--out", run)
    assert code == 0
    standard = trained["standard"]
    assert len(standard["deadlines_s"]) == 40
    assert standard["deadlines_s"][0] < standard["shortest_deadline_s"] < 45 * 60
    assert standard["policies"][0]["missed_target"] == 0
    curve = [json.loads(line)["return_mean"] for line in (run / "metrics.jsonl").read_text().splitlines()]
    assert curve[-1] > curve[0]

    page = (run / "report.html").read_text()
    assert page.count('src="data:image/png;base64,') == 3
    assert not re.search(r"https?://|<script|<link", page)
    assert "No method can meet a deadline below" in page

    code, evaluated = spmet(capsys, "evaluate", run, "--fleet", 16, "--planned", 0)
    assert code == 0
    assert evaluated["standard"] == standard
    [own] = evaluated["fleet"]["policies"]
    assert own["requests"] == 16
    assert 0 < own["feasible"] < 16
    for groups in own["by"].values():
        assert sum(group["feasible"] for group in groups.values()) == own["feasible"]
    assert evaluated["fleet"]["baselines"]["cc"]["missed_target"] == 0
    assert "A fleet that training never saw" in (run / "report.html").read_text()


@pytest.mark.parametrize(("name", "message"), [("absent", "is not a folder"), ("", "holds no")])
def test_a_folder_that_is_not_a_run_is_refused(tmp_path, capsys, name, message):
    code, result = spmet(capsys, "evaluate", tmp_path / name)
    assert code == 2
    assert message in result["error"]
