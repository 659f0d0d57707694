"""Rules and costs that are loaded from a user's Python file."""

import codecs
import sys

import pytest

import dsr_dask as dsr
from dsr_dask._cli.reading.python_file import load

RULE = '''# Größe
def far(memory, jump, x, N_r):
    """Größe"""
    return memory, abs(x) >= N_r
'''


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(content, name="rules.py"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        *(RULE.encode(encoding) for encoding in ("utf-16", "utf-16-be", "utf-32", "cp1252")),
        codecs.BOM_UTF8 * 2 + RULE.encode(),
        ("# coding: latin-1\nassert ord('ö') == 246\n" + RULE).encode("latin-1"),
        RULE.replace("\n", "\r\r\n") + "\x1a",
        RULE.replace(" ", "\u00a0"),
        "  " + RULE.replace("\n", "\n  "),
        RULE + "if __name__ == '__main__':\n    raise SystemExit\n",
        "import dataclasses\n@dataclasses.dataclass\nclass Memory:\n    run: 'int'\n" + RULE,
    ],
)
def test_it_reads_the_same_however_it_was_saved(save, content):
    rule = load("protocol", f"{save(content)}:far")
    assert [rule(0, 1, x, 2) for x in (1, 2)] == [(0, False), (0, True)]


@pytest.mark.parametrize("text", ["rules.py", "rules.py:", "rules:far", "rules.py::far()"])
def test_the_only_rule_needs_no_name(save, text):
    folder = save("from os.path import join\n" + RULE).parent
    assert load("protocol", text, folder).__name__ == "far"


@pytest.mark.parametrize(
    ("content", "text", "message"),
    [
        (RULE + "def near(): ...", "rules.py", "needs a name.*rules.py:far or rules.py:near"),
        (RULE, "rules.py:Far", "defines no 'Far': write rules.py:far"),
        ("", "rules.py", "defines no function"),
        (RULE, "other.py:far", "other.py cannot be read"),
        (RULE + "import absent_module", "rules.py:far", "line 5: .*absent_module"),
        (RULE + "from . import x", "rules.py:far", "line 5: .*relative import"),
        (RULE + "raise SystemExit", "rules.py:far", "line 5: it exits"),
        (RULE + "\0", "rules.py:far", "null bytes"),
        (RULE + "def (", "rules.py:far", "line 5: invalid syntax"),
        ((RULE + "name = 'Größe'").encode("cp1252"), "rules.py:far", "line 5: .*UTF-8"),
        ((RULE + "größe = 1").encode("cp1252"), "rules.py:far", "line 5: .*UTF-8"),
    ],
)
def test_a_mistake_gets_its_cause(save, content, text, message):
    with pytest.raises(ValueError, match=f"^cost file .*{message}"):
        load("cost", text, save(content).parent)


def test_each_file_imports_the_modules_beside_it(save):
    for folder in ("one", "two"):
        save(f"NAME = {folder!r}", f"{folder}/beside.py")
        path = save("import beside\ndef f():\n    return beside.NAME", f"{folder}/rules.py")
        assert load("protocol", str(path))() == folder


def test_a_late_import_never_gets_another_folders_module(save):
    code = "def f():\n    from twin import NAME\n    return NAME"
    for folder in ("one", "two"):
        save(f"NAME = {folder!r}", f"{folder}/twin.py")
    load("protocol", str(save(code, "one/rules.py")))
    with pytest.raises(ValueError, match="move the import to the top"):
        load("protocol", str(save(code, "two/rules.py")))


def test_a_module_beside_it_in_utf16_is_named(save):
    save("A = 1".encode("utf-16"), "wide.py")
    with pytest.raises(ValueError, match=r"line 1: .*null bytes"):
        load("protocol", str(save("import wide")))


def test_the_command_and_a_study_take_a_rule_that_imports_late(save, command, tmp_path):
    save("def far(x, N_r):\n    return abs(x) >= N_r", "my rules/imported_late.py")
    code = "def mine(m, jump, x, N_r):\n    import imported_late as f\n    return m, f.far(x, N_r)"
    path = save(code.encode("utf-16"), "my rules/rules.py")
    mfpt = dsr.solve(protocol="window", p_r=0.2, N_r=2, x_T=5).mfpt.item()
    table = command("solve", "--p-r", 0.2, "--n-r", 2, "--x-t", 5, "--protocol", "window", path)[1]
    assert table.count(f"{mfpt:.7g}") == 2
    study = "grid = {p_r = 0.2, N_r = 2, x_T = 5, protocol = 'my rules/rules.py'}\n"
    table = command("run", save(study + "precision.method = 'exact'", "study.toml"))[1]
    assert f"{mfpt:.7g}" in table
