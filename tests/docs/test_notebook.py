from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).resolve().parents[2] / "examples" / "notebook.ipynb"


def test_the_notebook_runs_and_shows_a_plan_a_bar_and_a_table(tmp_path, monkeypatch):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600, startup_timeout=300)
    graph, plan, run, table, lazy = (
        {kind: text for output in cell.outputs for kind, text in output.get("data", {}).items()}
        for cell in notebook.cells
        if cell.cell_type == "code"
    )
    assert "image/svg+xml" in graph and "image/png" in lazy
    assert "<th>tasks</th>" in plan["text/html"] and "smooth" in plan["text/html"]
    assert run["text/html"].startswith('<progress value="1.000"')
    assert table["text/html"].count("<tr>") == 5
