"""Each method's class leads a reader to its mathematics."""

import re

import pytest

from orthcli.estimation.methods import METHODS
from tests.samples import ROOT


@pytest.mark.parametrize("name", METHODS)
def test_a_method_gives_its_equation_and_its_section_of_the_manual(name):
    text = METHODS[name].__doc__
    section = re.search(r'See "(.*)" in docs/methods.md', text)[1]
    assert " = 0" in text
    assert f"\n## {section}\n" in (ROOT / "docs/methods.md").read_text(encoding="utf-8")
