"""A rehearsal on a whole machine, with its own kernel, systemd, logind and AppArmor."""

from tests.support.rehearsals import compare_with_real_run


def test_a_rehearsal_foretells_the_real_run(guest):
    guest.sh("apt-get install --yes curl")
    try:
        compare_with_real_run(guest, "-e", "repository=file:/srv/packages")
    finally:
        guest.sh("apt-get purge --yes nginx nginx-common; rm -f /etc/apt/sources.list.d/own.list", check=False)
