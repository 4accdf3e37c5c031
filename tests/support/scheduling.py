"""Which cases of a test are repeats, and the order in which the workers take the files."""

from fnmatch import fnmatch

import pytest

# Longest first, so that no worker is left alone with one of them at the end.
LONG_FILES = ("test_rehears*", "test_molecule*", "test_ansible_targets", "test_fleet", "test_system", "test_warm*")


def mark_repeats(cases):
    """Of one test's cases, make those thorough that match none of its `main_case` marks."""
    marks = [mark.kwargs.items() for mark in cases[0].iter_markers("main_case")]
    repeats = [case for case in cases if marks and not any(mark <= case.callspec.params.items() for mark in marks)]
    assert len(repeats) < len(cases), f"main_case matches no case of {cases[0].originalname}"
    for case in repeats:
        case.add_marker(pytest.mark.thorough)


def turn(case):
    """A key to sort by. The unit tests are short, and fill the gaps at the end."""
    long = next((place for place, name in enumerate(LONG_FILES) if fnmatch(case.path.stem, name)), len(LONG_FILES))
    return case.path.parent.name == "unit", long, case.path
