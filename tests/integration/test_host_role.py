"""The role on a node with neither systemd nor a network. tests/vm has it on a whole machine."""

from tests.support.hosts import preflight

ROLE = [{"include_role": {"name": "cordon.linux.host"}}]

# Makes the node pass for RHEL 10, with a repository of empty packages that has neither runc nor catatonit.
AS_RHEL_10 = r"""
rm /etc/debian_version /etc/os-release /usr/lib/os-release /usr/sbin/runc /usr/bin/apt-get
mv /usr/bin/crun /srv/crun
echo "Red Hat Enterprise Linux release 10.0 (Coughlan)" >/etc/redhat-release
printf 'NAME="Red Hat Enterprise Linux"\nID=rhel\nVERSION_ID=10.0\n' >/etc/os-release
mkdir -p /etc/yum.repos.d /etc/dnf/vars; cd /srv
for name in crun shadow-utils dnsmasq nftables; do
    printf 'Name: %s\nVersion: 1\nRelease: 1\nSummary: -\nLicense: -\nBuildArch: noarch\n' $name >spec
    printf '%%description\n%%files\n' >>spec
    [ $name != crun ] || printf '%%post -p <lua>\nposix.symlink("/srv/crun", "/usr/bin/crun")\n' >>spec
    rpmbuild --quiet --define '_rpmdir /srv/repo' -bb spec
done
createrepo_c --quiet repo
printf '[own]\nbaseurl=file:///srv/repo\ngpgcheck=0\n' >/etc/yum.repos.d/own.repo
"""


def test_it_prepares_a_node_offline_and_then_changes_nothing(own_node):
    node = own_node
    node.add_user("bob", subordinate_ids=False)
    controller = node.controller(user="root")
    variables = {"host_users": ["bob"]}
    settings = "cat /etc/subuid /etc/passwd; ls /etc/sysctl.d /usr/local/bin"
    before = node.sh(settings)
    predicted = controller.tasks(ROLE, "--check", variables=variables).changed
    assert node.sh(settings) == before

    assert controller.tasks(ROLE, variables=variables).changed == predicted
    assert preflight(node, "bob")["ready"]
    assert "4096" in preflight(node)["subid"]["detail"]
    assert "zz-cordon" not in node.sh(settings)
    assert node.sh("find /usr/local/lib/cordon ! -user root -o ! -perm -o=r -o -perm /go=w") == ""
    node.run(["cordon", "--help"], "bob")
    assert controller.tasks(ROLE, variables=variables).changed == []


def test_it_spares_a_user_named_cordon_and_a_runc_from_elsewhere_and_says_only_what_is_wrong(own_node):
    node = own_node
    node.add_user("cordon")
    before = node.sh("cat /etc/passwd /etc/subuid")
    assert "can neither be a login" in node.controller().tasks(ROLE, check=False).output
    assert node.sh("cat /etc/passwd /etc/subuid") == before

    node.sh("userdel cordon; cp /usr/sbin/runc /usr/local/bin; dpkg --purge --force-depends runc")
    node.sh("touch /var/lib/cordon/thesis.tex")
    run = node.controller().tasks(ROLE, check=False)
    assert run.rc != 0
    assert "already holds 'thesis.tex'. Fix: install -d" in run["Say what is still wrong"]["msg"]
    assert "seccomp" not in run.output


def test_it_installs_crun_where_dnf_has_no_runc(own_node):
    own_node.sh(AS_RHEL_10)
    run = own_node.controller().tasks(ROLE, variables={"host_features": ["networks"]})
    assert "Install crun in the place of runc" in run.changed
    installed = own_node.sh("rpm --query --all --queryformat '%{NAME}\\n' | sort")
    assert installed.split() == ["crun", "dnsmasq", "nftables", "shadow-utils"]


def test_the_shared_program_spares_a_stranger_and_can_be_removed(node):
    prefix = node.new_folder()
    node.write(f"{prefix}/bin/jbox", "someone else's")
    assert "some other program" in node.module("node_program", prefix=prefix)["msg"]
    node.path(f"{prefix}/bin/jbox").unlink()
    for state in ("present", "absent"):
        assert [node.module("node_program", prefix=prefix, state=state)["changed"] for _ in range(2)] == [True, False]
    assert node.sh('find "$1" ! -type d', prefix) == ""
