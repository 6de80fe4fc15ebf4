import subprocess
import sys
from functools import partial
from multiprocessing import active_children

import pytest

from orthcli.output.plots.rendering import Painters, render
from orthcli.output.plots.style import panels

pytestmark = pytest.mark.xdist_group("painters")
BLANK = {"blank": lambda: panels(1, 1, 0.5)[0]}


def read(contents):
    return {path: b"".join(content) for path, content in contents.items()}


def wait_for(painters, name):
    """Return how the other process fared. Until a file is read, this one draws nothing."""
    return painters._handed_out[name].exception(timeout=60)


@pytest.fixture(scope="module")
def painters():
    others = set(active_children())
    with Painters(cores=3) as painters:
        yield painters
    assert set(active_children()) <= others


def test_other_processes_draw_the_same_files(painters):
    """The plots of a whole run are compared in test_report.py."""
    drawings = {f"{count} panels": lambda count=count: panels(count, 2, 0.5)[0] for count in (1, 2)}
    contents = painters.begin(drawings)
    assert [wait_for(painters, name) for name in drawings] == [None, None]
    assert read(contents) == render(drawings)


def test_a_fault_in_a_drawing_is_not_hidden(painters):
    contents = painters.begin({"faulty": partial(int, "no figure")})
    assert wait_for(painters, "faulty")
    with pytest.raises(ValueError, match="no figure"):
        read(contents)


def test_the_figures_of_a_painter_that_died_are_drawn_all_the_same():
    others = set(active_children())
    with Painters(cores=2) as painters:
        contents = painters.begin(BLANK)
        (painter,) = set(active_children()) - others
        painter.terminate()
        assert wait_for(painters, "blank")
        assert read(contents) == render(BLANK)


def test_a_killed_parent_leaves_no_process():
    """They share its pipes, which end only when the last of them has."""
    code = f"from {Painters.__module__} import Painters\nwith Painters(2): print(flush=True); input()"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        assert parent.stdout.readline()
        parent.kill()
        parent.communicate(timeout=60)


def test_where_no_process_can_start_this_one_draws(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    with Painters(cores=2) as painters:
        assert read(painters.begin(BLANK)) == render(BLANK)


def test_one_core_starts_no_process():
    others = set(active_children())
    with Painters(cores=1) as painters:
        assert list(read(painters.begin(BLANK))) == ["plots/blank.png", "plots/blank.svg"]
        assert set(active_children()) <= others
