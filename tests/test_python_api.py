import re
import runpy
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "python-api.md"


def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    examples = re.findall(
        r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )
    script = tmp_path / "examples.py"
    script.write_text("\n".join(examples), encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    printed = capsys.readouterr().out
    assert "SOC 0.67" in printed
    assert not re.search(r"\b(nan|inf)\b", printed)
