"""Every standard op shows an example, and the example's output is real."""

import doctest

import pytest

from gfflow.node.registry import is_standard, ops

STANDARD = sorted(name for name, op in ops().items() if is_standard(op))


@pytest.mark.parametrize("name", STANDARD)
def test_the_example_of_an_op_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(ops()[name].__doc__, {}, name, None, None)
    assert any(f"ops.{name}(" in line.source for line in example.examples)
    assert any(line.want for line in example.examples)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not result.failed, "".join(report)
