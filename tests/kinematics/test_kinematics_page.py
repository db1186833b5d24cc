import re
from pathlib import Path


def test_the_example_on_the_kinematics_page_runs(capsys):
    page = (Path(__file__).parents[2] / "docs/how-to/solve-inverse-kinematics.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert capsys.readouterr().out.startswith("True {'joint1'")
