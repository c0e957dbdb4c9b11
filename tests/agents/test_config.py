import pytest

import spmet_jax as sj
from spmet_agents.config import Config, load_config
from spmet_agents.presets import PRESETS

CLEAN = 'algo = "gradient"\n[task.ranges]\nambient = ["5°C", "300K"]\ndeadline = "1h30"\n[sac]\nbatch = 64\n'


def from_text(tmp_path, text, encoding="utf-8", **overrides):
    path = tmp_path / "config.toml"
    path.write_bytes(text.encode(encoding))
    return load_config("quick", path, **overrides)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_comes_back_the_same_from_plain_values(preset):
    config = load_config(preset)
    assert Config.parse(config.model_dump(mode="json")) == config


def test_flags_override_the_file_which_overrides_the_preset(tmp_path):
    config = from_text(tmp_path, "seed = 1\n" + CLEAN, seed=2, cell=None)
    assert (config.seed, config.algo, config.cell, config.sac.batch) == (2, "gradient", "lgm50", 64)
    assert config.sac.cells == load_config("quick").sac.cells
    assert config.task.ranges.ambient == pytest.approx((278.15, 300))
    assert config.task.ranges.deadline == (5400, 5400)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-16"),
        (CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.upper(), "utf-8"),
    ],
)
def test_encoding_and_letter_case_change_nothing(tmp_path, text, encoding):
    assert from_text(tmp_path, text, encoding) == from_text(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sac]\nlearning_rte = 0.1", "Unknown key 'sac.learning_rte'. Did you mean 'learning_rate'"),
        ("zzz = 1", "The keys there are: algo, cell"),
        ("[sac]\nbatch = 0", "sac.batch = 0"),
        ("[sac]\ndiscount = nan", "sac.discount"),
        ("[task.ranges]\nambient = 5", "task.ranges.ambient.*25C"),
        ('[task.ranges]\ndeadline = ["2h", "1h"]', r"\[lowest, highest\]"),
        ('[task.ranges]\ndeadline = "25h"', "task.ranges.deadline"),
        ('[task.ranges]\nstart_soc = "90%"\ntarget_soc = "50%"', "above every start"),
        ("seed = 1\nSEED = 2", "given twice"),
        ("seed = ", "config.toml"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(sj.InputError, match=message):
        from_text(tmp_path, text)


def test_the_revised_preset_keeps_the_papers_problem():
    printed, revised = load_config("paper"), load_config("paper-revised")
    paid_at_the_end = revised.task.reward.model_copy(update={"form": "terminal"})
    assert revised.task.model_copy(update={"reward": paid_at_the_end, "scaling": "linear"}) == printed.task
    assert (revised.cell, revised.sac.iterations * revised.sac.cells) == (printed.cell, 720)


def test_the_paper_preset_has_the_papers_settings():
    config = load_config("paper")
    sac, cell = config.sac, config.task.applied_to(sj.load_cell(config.cell))
    assert (sac.hidden, sac.discount, sac.learning_rate, sac.buffer) == ((256,) * 4, 0.999, 1e-4, 2e6)
    assert sac.iterations * sac.cells >= 700
    assert (cell.limits.plating_at_face, cell.limits.plating_margin) == (False, 0)
    assert cell.equations.collector_drop
