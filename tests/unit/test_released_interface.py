"""Options, results, variables, flags and exit codes of every release in tests/data are still today's."""

import pytest

from tests.support import interface
from tests.support.artifacts import CHECKOUT
from tests.support.releases import RELEASES, unpack


@pytest.fixture(scope="module")
def today():
    return interface.promises(CHECKOUT)


def broken(then, today):
    """An option may cease to be required, or come to take any value or any type."""

    def is_kept(statement):
        option = statement.partition(" has ")[0].removesuffix(" is required")
        widened = {
            " is required": f"{option} is optional",
            " has among its choices ": f"{option} takes any value",
            " has the type ": f"{option} has the type 'raw'",
        }
        return statement in today or any(words in statement and wider in today for words, wider in widened.items())

    demanded = [option for option, holder in interface.demands(today).items() if holder in then and option not in then]
    return sorted(
        [*(each for each in then if not is_kept(each)), *(f"{each} is new and required" for each in demanded)]
    )


@pytest.mark.parametrize("version", RELEASES)
def test_what_a_release_promised_holds(today, version, tmp_path):
    then = interface.promises(unpack(version, tmp_path))
    samples = {
        "modules sandbox option limits option memory has the type 'str'",
        "modules molecule_instances option step has among its choices create",
        "modules preflight result checks result fix has the type str",
        "connection sandbox option inside_user has among its vars cordon_user",
        "role host/main option host_users",
        "playbook check reads cordon_check_profiles",
        "cordon run takes --timeout",
        "cordon exits with 125",
        "jbox takes --rw-volume",
    }
    assert samples - then == set()
    assert broken(then, today) == []


def test_each_kind_of_break_is_noticed():
    then = {"m", "m option a", "m option a is optional", "m option a takes any value", "m option b is required"}
    today = {"m", "m option a", "m option a is required", "m option b is optional", "m option c is required"}
    assert broken(then, today) == [
        "m option a is optional",
        "m option a takes any value",
        "m option c is new and required",
    ]


def test_every_release_in_the_changelog_since_the_first_public_one_is_recorded():
    headings = [line.split()[1] for line in (CHECKOUT / "CHANGELOG.md").read_text().splitlines() if line[:3] == "## "]
    under_way = (CHECKOUT / "galaxy.yml").read_text().partition("\nversion: ")[2].split()[0]
    assert set(headings) - {"0.1.0", under_way} <= set(RELEASES), "Run scripts/record-release."
