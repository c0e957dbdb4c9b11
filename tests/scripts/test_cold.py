"""The lower temperature limit is named with its value, and `--min-temperature` moves it."""

import pytest

from spmet_agents.job import training
from spmet_jax import InputError, LifeStudy

COLD = ("charge", "--deadline", "20min", "--start", "20%", "--target", "25%", "--ambient=-5C")
NAMED = "below 0 °C. If the cell's maker allows it, lower the limit with --min-temperature"


@pytest.mark.parametrize("how", [(), ("--method", "cc"), ("--sweep",)])
def test_charge_names_the_limit_and_a_value_that_works(spmet, how):
    run = spmet(*COLD, *how, "--json")
    assert (run.code, run.json["binding_limit"]) == (3, "min_temperature")
    assert NAMED in run.stderr
    moved = spmet(*COLD, *how, run.stderr.split()[-1].rstrip("."), "--json")
    assert (moved.code, moved.json["limits"]["min_core_temperature_c"]) == (0, -10)


@pytest.mark.parametrize("command", ["verify", "export"])
def test_a_plan_records_the_limit_and_the_option_overrules_it(spmet, tmp_path, command):
    spmet(*COLD, "--method", "cc", "--min-temperature=-10C", "--out", tmp_path / "plan.csv")
    assert spmet(command, tmp_path / "plan.csv").code == 0
    run = spmet(command, tmp_path / "plan.csv", "--min-temperature", "0C")
    assert run.code == 3
    assert NAMED in run.stderr


def test_a_lower_limit_above_the_upper_is_refused(spmet):
    run = spmet(*COLD, "--min-temperature", "50C")
    assert run.code == 2
    assert "above the lower one, 50 °C" in run.stderr


@pytest.mark.parametrize(
    ("command", "text", "job"),
    [
        (("life", "--policy", "none", "--routine"), 'temperature = "0C"', (LifeStudy, "run")),
        (("train", "--config"), '[task.ranges]\nambient = ["-5C", "9C"]', (training, "train")),
    ],
)
def test_long_jobs_warn_before_they_begin(spmet, tmp_path, monkeypatch, command, text, job):
    cells = []

    def stop(*arguments, **options):
        cells.append(options.get("cell", arguments[1]))
        raise InputError("stopped")

    monkeypatch.setattr(*job, stop)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cold.toml").write_text(text)
    assert NAMED in spmet(*command, "cold.toml").stderr
    assert "--min-temperature" not in spmet(*command, "cold.toml", "--min-temperature=-10C").stderr
    assert cells[-1].limits.min_temperature == pytest.approx(263.15)
