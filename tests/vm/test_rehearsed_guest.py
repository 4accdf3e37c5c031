"""A rehearsal on a whole machine, with its own kernel, systemd, logind and AppArmor."""

from tests.support.rehearsals import compare_with_real_run

# The play's template names the gateway and the resolver. QEMU lets nothing through to either.
PREPARE = (
    "apt-get install --yes curl; ip route replace default via 10.0.2.2; echo nameserver 127.0.0.1 >/etc/resolv.conf"
)
RESTORE = """
apt-get purge --yes nginx nginx-common; userdel --remove web
rm -f /etc/apt/sources.list.d/own.list; ip route del default; : >/etc/resolv.conf
"""


def test_a_rehearsal_foretells_the_real_run(guest):
    guest.sh(PREPARE)
    try:
        compare_with_real_run(guest, "-e", "repository=file:/srv/packages")
    finally:
        guest.run(["sh", "-c", RESTORE])
