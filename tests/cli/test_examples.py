"""The examples of the README and the docs work.

Each page gets a folder that holds the sample data. Its ``sh`` and ``python`` blocks run there in
order, the latter in one namespace. Blocks of any other language are only shown.
"""

import re
import shutil
import textwrap

import pytest

from tests.cli.running import ROOT, SAMPLES, finish, start

_BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def examples(text):
    blocks = _BLOCK.findall(text)
    return [(kind, textwrap.dedent(code)) for kind, code in blocks if kind in ("sh", "python")]


def run_page(text, name):
    namespace = {"__name__": "example"}
    for kind, code in examples(text):
        if kind == "python":
            exec(compile(code, name, "exec"), namespace)
        else:
            status, _, err = finish(start(code, program=["bash", "-e", "-o", "pipefail", "-c"]))
            assert status == 0, f"{name}:\n{code}\n{err.decode()}"


PAGES = {
    str(page.relative_to(ROOT)): page.read_text("utf-8")
    for page in [ROOT / "README.md", SAMPLES / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if examples(text)])
def test_the_examples_of_a_page_run(name, tmp_path, monkeypatch):
    shutil.copytree(SAMPLES, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    run_page(PAGES[name], name)


def test_a_failing_example_is_noticed_and_a_shown_one_is_not_run():
    run_page("```bash\nfalse\n```\n```python\nx = 1\n```\n```python\nassert x\n```\n", "page")
    with pytest.raises(AssertionError, match="false"):
        run_page("```text\nshown\n```\n\n```sh\nfalse | true\ntrue\n```\n", "page")
