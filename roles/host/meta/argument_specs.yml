---
argument_specs:
  main:
    short_description: Prepare a node to run sandboxes
    version_added: 0.1.0
    author: The Cordon maintainers
    description:
      - Installs a runtime and its helpers, reserves IDs for root's sandboxes, sets up each of O(host_users), and puts
        C(cordon) and C(jbox) on PATH. It ends by running M(cordon.linux.preflight). It needs root, so use C(become).
      - It loosens nothing for the whole node unless O(host_allow_user_namespaces) or O(host_sysctls) asks.
      - It needs no network if the packages are installed already, and leaves out what concerns systemd where that is
        not running.
    options:
      host_users:
        description: Existing users, apart from root, who will run sandboxes. Each gets a range of subordinate IDs.
        type: list
        elements: str
        default: []
      host_runtimes:
        description:
          - The runtimes to install, unless they are on PATH. For gVisor, add the role C(cordon.linux.gvisor).
          - Where dnf has no runc to offer, as on RHEL 10, crun is installed in its place.
        type: list
        elements: str
        choices: [runc, crun]
        default: [runc]
      host_features:
        description:
          - Optional helpers to install, by the name of their check. V(network) serves private networks,
            V(dbus_proxy) D-Bus grants, V(skopeo) images from registries, V(mmdebstrap) images built from packages, and
            V(zstd) images compressed with it. V(lxcfs), a daemon, shows a sandbox its own limits in C(/proc).
          - V(networks) and V(outbound) serve the sandbox options of those names, and V(rehearsal) installs all that a
            rehearsal needs. These three are new in 0.3.0.
        type: list
        elements: str
        choices: [network, dbus_proxy, lxcfs, skopeo, mmdebstrap, zstd, networks, outbound, rehearsal]
        default: []
      host_root_sandboxes:
        description:
          - How many sandboxes of root's the ID pool of the C(cordon) account has room for, at 65536 IDs each.
          - V(0) leaves the pool as it is, as is needed where a directory service hands out subordinate IDs.
        type: int
        default: 4096
      host_linger:
        description: Whether to let the processes of O(host_users) outlive their logins.
        type: bool
        default: true
      host_delegate_cgroups:
        description: Whether to delegate the cpu, memory and pids controllers to O(host_users), which limits need.
        type: bool
        default: true
      host_apparmor_grant:
        description:
          - Whether to install a launcher that AppArmor lets make user namespaces, and that only O(host_users) can run.
          - V(auto) does so where C(kernel.apparmor_restrict_unprivileged_userns) is set, as on Ubuntu 24.04.
        type: str
        choices: [auto, always, never]
        default: auto
      host_allow_user_namespaces:
        description: Whether to turn on user namespaces, for every user of the node, where a sysctl has turned them off.
        type: bool
        default: false
      host_sysctls:
        description: Other numeric kernel settings to apply and keep, such as C(kernel.yama.ptrace_scope).
        type: dict
        default: {}
      host_node_program:
        description: Whether to install C(cordon) and C(jbox) in C(/usr/local/bin).
        type: bool
        default: true
      host_verify_profiles:
        description:
          - The profiles that each of O(host_users), or root if there are none, must be ready for at the end.
          - An empty list leaves that check out, as you may want if the stores are not in their default places.
        type: list
        elements: str
        choices: [default, strict, system, app]
        default: [default]
    examples: |
      - name: Prepare the nodes
        hosts: nodes
        become: true
        roles:
          - role: cordon.linux.host
            host_users: [builder]
            host_features: [network, skopeo]
