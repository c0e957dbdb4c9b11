import json
import re

import pytest


def test_quick_training_writes_a_report_and_evaluate_adds_a_fleet(tmp_path, spmet):
    run = tmp_path / "run"
    trained = spmet("train", "--preset", "quick", "--out", run, "--json")
    assert trained.code == 0
    standard = trained.json["standard"]
    assert len(standard["deadlines_s"]) == 40
    assert standard["deadlines_s"][0] < standard["shortest_deadline_s"] < 45 * 60
    assert standard["policies"][0]["feasible"] == sum(
        d >= standard["shortest_deadline_s"] for d in standard["deadlines_s"]
    )
    curve = [json.loads(line)["return_mean"] for line in (run / "metrics.jsonl").read_text().splitlines()]
    assert len(set(curve)) == len(curve) == 11
    assert standard["policies"][0]["sei_ratio"]["cc"]["mean"] < 0.9  # a new policy is about CC
    assert curve[-1] > curve[0]

    page = (run / "report.html").read_text()
    assert page.count('src="data:image/png;base64,') == 3
    assert not re.search(r"https?://|<script|<link", page)
    assert "No method can meet a deadline below" in page
    assert "It has no gauge" in page
    assert "of 256 unseen charges" in page

    evaluated = spmet("evaluate", run, "--fleet", 16, "--planned", 0, "--json").json
    assert evaluated["standard"] == standard
    [own] = evaluated["fleet"]["policies"]
    assert own["requests"] == 16
    assert 0 < own["feasible"] < 16
    assert list(own["sei_ratio"]) == ["cc", "cccv", "wait-cc", "no-network", "best-rule"]
    assert evaluated["fleet"]["known"][0]["requests"] == 16
    for groups in own["by"].values():
        assert sum(group["feasible"] for group in groups.values()) == own["feasible"]
    assert evaluated["fleet"]["baselines"]["cc"]["missed_target"] == 0
    assert "A fleet that training never saw" in (run / "report.html").read_text()
    assert not list(run.glob("*.bak"))


@pytest.mark.parametrize(("name", "message"), [("absent", "is not a folder"), ("", "holds no")])
def test_a_folder_that_is_not_a_run_is_refused(tmp_path, spmet, name, message):
    refused = spmet("evaluate", tmp_path / name, "--json")
    assert refused.code == 2
    assert message in refused.json["error"]
