"""The manual's commands and code run as printed, and its links lead somewhere."""

import inspect
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import kinegen

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md")), *sorted(CHECKOUT.glob("examples/*/README.md"))]
ADDS_A_KERNEL = CHECKOUT / "docs/architecture.md"
INSTALLS = re.compile(r"^(make|pip|sudo|apt) .*\n", re.M)
"""Lines that set a machine up, or would run these tests again."""


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def named(page):
    return str(page.relative_to(CHECKOUT))


def run_python(script, folder, **settings):
    scripts = folder / ".bin"
    scripts.mkdir()
    for name, arguments in (("python", ""), ("kinegen", "-m kinegen")):
        (scripts / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        (scripts / name).chmod(0o755)
    (scripts / "page.py").write_text(script, encoding="utf-8")
    path = os.pathsep.join([str(scripts), sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "agg", **settings}
    command = [sys.executable, scripts / "page.py"]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr
    return result.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page) and page != ADDS_A_KERNEL], ids=named)
def test_a_page_runs(page, tmp_path):
    for folder in ("examples", "robots"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    steps = [
        code if language == "python" else f"_run(['sh', '-ec', {INSTALLS.sub('', code)!r}], check=True)"
        for language, code in blocks(page)
    ]
    printed = run_python("\n".join(["from subprocess import run as _run", *steps, "print('the end')"]), tmp_path)
    assert printed.endswith("the end\n")


def test_the_architecture_page_adds_a_kernel(tmp_path):
    for folder in ("generator", "templates", "robots"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    for _, code in blocks(ADDS_A_KERNEL):
        (tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
    script = (
        "import kinegen\n"
        "k = kinegen.compile(kinegen.load('planar2r'))\n"
        "print(*k.tip_velocity([0, 0], [1, 2]).round(9) + 0)"
    )
    assert run_python(script, tmp_path, PYTHONPATH=str(tmp_path / "generator")) == "0.0 0.73 0.0 0.0 0.0 3.0\n"


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        headings = (
            re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M) if anchor and target.exists() else []
        )
        anchors = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
        if not target.exists() or (anchor and anchor not in anchors):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_the_api_page_has_every_function_with_its_arguments():
    page = (CHECKOUT / "docs/api.md").read_text(encoding="utf-8")
    functions = [value for name in kinegen.__all__ if inspect.isfunction(value := getattr(kinegen, name))]
    for function in functions:
        parameters = inspect.signature(function).parameters.values()
        bare = inspect.Signature([each.replace(annotation=each.empty, default=each.empty) for each in parameters])
        assert f"`{function.__name__}{bare}`" in page
    assert len(functions) > 15
