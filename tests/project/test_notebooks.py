import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT, needs_slurm

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def executed(notebook, folder):
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    return "".join(o.get("text") or o["data"].get("text/plain", "") for o in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_small_and_reads_without_being_run(path):
    assert path.stat().st_size < 150_000
    assert any(cell.get("outputs") for cell in nbformat.read(path, 4).cells)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, tmp_path):
    text = executed(nbformat.read(path, 4), tmp_path)
    assert text and "INCONSISTENT" not in text
    assert ("dsr.cluster(" in path.read_text()) == ("/proxy/" in text)


@needs_slurm
@pytest.mark.slow
def test_the_marked_cell_switches_to_slurm(tmp_path):
    notebook = nbformat.read(NOTEBOOKS[2], 4)
    (cell,) = (cell for cell in notebook.cells if "slurm-switch" in cell.metadata.get("tags", ()))
    cell.source = cell.source.replace("= False", "= True").replace(
        "interface=None", "interface='lo'"
    )
    text = executed(notebook, tmp_path)
    assert "Submitting 2 slurm" in text and "True" in text
