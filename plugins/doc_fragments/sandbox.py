from __future__ import annotations


class ModuleDocFragment:
    DOCUMENTATION = r"""
options:
  image:
    description: The name of an image on the node, or V(host) for the node's own C(/usr), read-only.
    type: str
  profile:
    description:
      - A set of defaults for the other options. It is V(default), V(strict), V(system), V(app), or one of your own from
        the variable C(cordon_profiles).
      - An option replaces the profile's value, except that O(env), O(limits) and O(tmpfs) add to it.
    type: str
  runtime:
    description:
      - V(auto) tries crun and then runc. V(runsc) is gVisor, and is the default of the strict profile.
      - runsc itself runs in an outer sandbox, and has capabilities only inside that one's user namespace. They are
        C(SYS_ADMIN), C(SYS_CHROOT), C(SETUID), C(SETGID) and C(DAC_READ_SEARCH). A writable root or volume adds
        C(CHOWN), C(DAC_OVERRIDE), C(FOWNER) and C(FSETID). A private network adds C(NET_ADMIN) and C(NET_RAW), the
        node's network adds C(SYS_PTRACE), and IDs that do not reach 65534 add C(SETFCAP). If the owner has no
        subordinate IDs, runsc has C(SETFCAP) alone.
    type: str
    choices: [auto, runc, crun, runsc]
  command:
    description: The program and its arguments, as a list. A string is split as a shell would, but no shell runs it.
    type: raw
  use_entrypoint:
    description: Run the image's Entrypoint, followed by O(command) or else by the image's Cmd.
    type: bool
  user:
    description: C(user) or C(user:group), by name or number. Defaults to the image's user, or root.
    type: str
  env:
    description:
      - Variables to add to C(PATH), C(HOME) and the image's own. Nothing comes from the node's environment.
      - The values appear in no result, diff, log or process list.
    type: dict
  secrets:
    description:
      - Read-only files in C(/run/secrets), by name. Each is its text, or a dictionary with C(content) and any of
        C(owner), C(group), C(mode) and C(encoding), which can be V(base64). A list of such dictionaries, each with a
        C(name), does as well. There can be 256, of 1 MiB in all.
      - By default a file belongs to the sandbox's user, and has the mode V(0400).
      - The values appear in no result, diff, log, saved image or snapshot. One of four bytes or more is also masked
        where the sandbox prints it whole. For a restart, they rest unencrypted in C(sandboxes/NAME/sandbox.json) in
        the store, which only its owner and root can read.
    type: raw
    version_added: 0.4.0
  workdir:
    description: The working directory of the command and of tasks. Defaults to the image's, or C(/).
    type: str
  hostname:
    description: Defaults to the sandbox's name.
    type: str
  volumes:
    description:
      - Files and folders of the node to mount, each as C(src:dst), C(src:dst:ro), or a dict of C(src), C(dst) and
        C(read_only), which allows any character in a path. The source must exist.
      - All are C(nosuid) and C(nodev). Read-only covers the mounts below the source too. A sandbox can have 256 volumes
        and tmpfs mounts in all.
    type: list
    elements: raw
  tmpfs:
    description: Paths to keep in memory, each with options if you like, as in C(/cache:size=1g,mode=700,noexec).
    type: list
    elements: str
  shm_size:
    description: The size of C(/dev/shm). Defaults to V(64m).
    type: str
  read_only:
    description: Make the root read-only. C(/tmp) is then a tmpfs, and serves as the home of a user who has no other.
    type: bool
  network:
    description:
      - V(none), the default, is loopback alone.
      - V(private) adds outbound access and DNS, without the node's loopback. Unless the sandbox also joins O(networks),
        it is C(10.0.2.100) on C(eth0). Its resolver, C(10.0.2.3), passes questions on to the node's resolver, even one
        on loopback such as systemd-resolved.
      - V(private) is carried by a helper program on the node, which is slirp4netns, or pasta if only that is installed.
        The sysctl C(kernel.yama.ptrace_scope) must be 2 or less, and for an ordinary user C(/dev/net/tun) must have
        mode 0666. pasta needs the node to have a default route, and looks up which resolver the node uses only when the
        sandbox starts.
      - V(host) shares the node's network, with its loopback services and abstract sockets.
    type: str
    choices: [none, private, host]
  networks:
    description:
      - Networks from M(cordon.linux.network) to join, each as a name or as a dict of C(name), C(address) and
        C(aliases). The first is C(eth0).
      - The other members reach the sandbox by its name, its hostname, its aliases and its address. Without C(address),
        it gets the highest free one, and keeps that through restarts, C(recreate) and reboots until it leaves the
        network.
      - A stopped member's name still resolves. An alias that members share resolves to all of them, but never takes
        over another member's name. A one-shot run is known only by its aliases.
      - Joining gives no way out. For that, set O(network=private) as well. A sandbox with O(network=host) cannot join.
      - Joining needs dnsmasq on the node, and together with O(network=private) it needs nftables too.
    type: list
    elements: raw
    version_added: 0.3.0
  outbound:
    description:
      - With O(network=private), the only destinations that the sandbox may reach, each as C(HOST) or C(HOST:PORT). With
        a port, an entry allows that port over TCP and UDP. Without one, it allows every port, and ping.
      - A host is a name, C(*.name) for the names below it, an IPv4 address, a CIDR block, or V(public) for all but
        private, link-local and metadata addresses and those that the node had when the sandbox started.
      - C(*.example.org) covers the names below C(example.org) at any depth, but not C(example.org) itself. An address
        stays allowed until the sandbox stops, so CNAMEs and short-lived DNS answers do no harm.
      - An empty list allows nothing, and without the option everything is allowed. The list can have up to 256 entries.
      - The option with no value counts as not set, and a word such as V(all) as a host's name. Both get a warning.
      - An allowed name that is in the node's C(/etc/hosts) gets the address given there. A name without a dot is also
        allowed with each of the node's search domains.
      - If you list a name and also a wildcard at or above it, such as C(example.org:80) and C(*.example.org:443), that
        name and the names below it get the ports of both entries.
      - It needs nftables and dnsmasq on the node.
    type: list
    elements: raw
    version_added: 0.3.0
  ports:
    description:
      - Ports to publish from a private network, as C([address:]node_port:port[/udp]). Put each in quotes, because YAML
        reads some, such as C(2222:22), as a number. The task fails if the node's port is taken.
      - The address is IPv4, and defaults to C(127.0.0.1). UDP datagrams to a loopback address arrive, but the answers
        may be dropped.
      - Only root can publish a port below 1024, and only then does the network's helper run as the node's root. The
        ports of a gVisor sandbox need slirp4netns.
    type: list
    elements: raw
  limits:
    description: The sandbox does not start unless each of these can be enforced.
    type: dict
    suboptions:
      memory:
        description: Memory and swap together, such as V(512m). Files in a tmpfs count. At the limit, the kernel kills a
          process of the sandbox.
        type: str
      cpus:
        description: CPU time, in cores. At the limit, the sandbox is slowed.
        type: float
      pids:
        description: Processes and threads. At the limit, C(fork) fails. The runtime's own threads count while it starts
          a task, so leave about 16 spare.
        type: int
      nofile:
        description: Open files for each process. Defaults to the user's hard limit, up to 65,536.
        type: int
      disk:
        description:
          - Room for what the sandbox writes to its own tree, such as V(2g). Volumes and O(tmpfs) do not count. At the
            limit, writing fails as on a full disk.
          - Root's sandbox gets a filesystem of that size, reserved in full, which needs C(mkfs.ext4). An ordinary user
            can limit only a one-shot run, and needs Linux 6.6 for that. The run's files are then kept in memory.
        type: str
        version_added: 0.3.0
  seccomp:
    description: A built-in policy, one from M(cordon.linux.seccomp_policy), or V(unconfined).
    type: str
  seccomp_mode:
    description:
      - V(enforce), the default, applies the O(seccomp) policy.
      - V(explain) denies the same calls with the same errors, and records them. A command that fails is told which.
      - V(learn) also records the calls that are used, for C(from_sandbox) of M(cordon.linux.seccomp_policy). It is for
        test runs, since it slows some calls down, and a signal can interrupt those with C(EINTR).
      - The records are in the result C(seccomp_calls) of M(cordon.linux.sandbox_info) and M(cordon.linux.run).
      - Under gVisor, only V(enforce) is possible.
    type: str
    choices: [enforce, explain, learn]
    version_added: 0.4.0
  capabilities:
    description:
      - The capabilities of root inside, such as V(NET_RAW). V(ALL) stands for every one, and V(profile) for those of
        the profile.
      - The default profile has C(AUDIT_WRITE), C(CHOWN), C(DAC_OVERRIDE), C(FOWNER), C(FSETID), C(KILL),
        C(NET_BIND_SERVICE), C(SETFCAP), C(SETGID), C(SETPCAP), C(SETUID) and C(SYS_CHROOT).
    type: list
    elements: str
  new_privileges:
    description:
      - Whether setuid programs work. With V(never) they never do, and with V(always) they do for every process.
      - V(become), the default profile's value, allows them only for a task that uses C(become) with sudo or su while
        C(cordon_user) is not root.
    type: str
    choices: [never, become, always]
  grants:
    description:
      - What of the node's files and desktop the sandbox may reach, as a dict or a list of these names. If the node
        lacks what a grant names, the task fails.
      - C(home) is the user's home, without the store. C(paths) are paths of the node, at the same place. Give C(home)
        the value V(ro), or write C(:ro) after a path, to make it read-only.
      - C(network) is the node's network. C(ipc) is the node's System V IPC, which X needs for shared memory.
        C(/dev/shm) stays private.
      - C(writable_app) and C(writable_usr) make C(/app) and C(/usr) writable, for builds. O(app_dir) is changed in
        place, and an image never is. The image V(host) refuses C(writable_usr).
      - C(wayland) and C(x11) each give one display, such as V(wayland-1) or V(:0). V(true) takes its name from
        E(WAYLAND_DISPLAY) or E(DISPLAY) on the node.
      - C(pulseaudio) is the user's sound server, including the microphone. C(dconf) is the folder of that name in the
        user's runtime folder. The settings themselves are in the home, so they need C(home) or C(paths).
      - C(dri) is the graphics devices in C(/dev/dri). The user needs access to them by ownership or ACL, since the
        node's groups do not carry over.
      - C(session_bus) and C(system_bus) give that D-Bus bus, filtered by xdg-dbus-proxy. Each is a boolean, or a dict
        of C(own), C(talk), C(see), and the C(address) of a bus that is not in its usual place.
    type: raw
  app_id:
    description:
      - In the app profile, the application's name, which its data folder and its name on the session bus are taken
        from. Defaults to the sandbox's name. A one-shot run without it keeps no data.
      - The data folder is C(~/.var/app/APP_ID). Inside, E(XDG_DATA_HOME), E(XDG_CONFIG_HOME) and E(XDG_CACHE_HOME)
        point into it, and E(XDG_RUNTIME_DIR) is C(/run/user/UID), which holds only what was granted.
    type: str
  app_dir:
    description: In the app profile, the node's folder to mount on C(/app). Defaults to the image's own C(/app).
    type: str
  stop_timeout:
    description: Seconds between asking the sandbox to stop and killing it. Defaults to 10, or 60 for a system.
    type: int
  uid_map:
    description:
      - For root, the node's IDs to use in place of a range from the pool, each as C(inside:node:count).
      - The task fails if they are in the pool and another sandbox has them, unless you set O(reuse_ids). Outside the
        pool, keeping maps apart is up to you. Two stores know of each other's ranges only for sandboxes that were made
        or started since the node booted.
    type: list
    elements: raw
  gid_map:
    description: As O(uid_map), for groups. Each of the two defaults to the other.
    type: list
    elements: raw
  id_count:
    description:
      - How many user and group IDs the sandbox needs, counted from 0. Set it above the highest UID or GID that tasks
        will use. Without it, root's sandboxes have 65,536.
      - Root's sandbox takes that many from the pool, and keeps its files if you raise it. An ordinary user's has all of
        that user's subordinate IDs, and fails if they are too few.
    type: int
    version_added: 0.3.0
  reuse_ids:
    description: For root, share IDs with another sandbox when the pool is exhausted or a given map overlaps. The least
      used range of the pool is the one that is shared. Without this option, the task fails in both cases.
    type: bool
  map_owner:
    description: Let an ordinary user's gVisor sandbox run with that user's ID, so that it can use private volumes.
    type: bool
  private_sysctls:
    description:
      - In the system profile, give the sandbox its own copy of each sysctl that the kernel keeps for the whole node,
        such as C(vm.swappiness). Without this, a write to one is denied.
      - What is written reads back until the sandbox next boots. It never reaches the node, and has no effect.
        M(cordon.linux.sandbox_info) lists it.
    type: bool
    version_added: 0.3.0
  node_conntrack_max:
    description: Raise the node's own C(nf_conntrack_max) to at least this at each start. It needs root.
    type: int
  runsc_path:
    description:
      - Where runsc is. Defaults to the one on C(PATH).
      - The sandbox does not start if anyone but root and its owner could write to gVisor's programs, or to a folder
        above them.
    type: str
  runsc_checksum:
    description: C(sha512:) and the digest that runsc must have at every start. Defaults to the one that
      M(cordon.linux.gvisor) recorded. If there is none, runsc runs unchecked, and M(cordon.linux.preflight) warns.
    type: str
  runsc_flags:
    description: More flags for runsc, each as C(--name=value). They override Cordon's own, and can weaken the sandbox.
    type: list
    elements: str
  runsc_debug:
    description:
      - Have runsc write its debug log, which holds the values of O(env). A warning says where the log is.
      - It goes to C(runsc-debug) in the sandbox's own folder in the store. The logs of the last ten one-shot runs are
        kept in C(runsc-debug) at the top of the store.
    type: bool
  selinux_label:
    description:
      - The SELinux label of the sandbox's processes. Under gVisor it is the label of runsc, and
        C(system_u:system_r:container_engine_t:s0) is the usual one. By default, runsc has the label of your login.
      - Cordon relabels no files, so give the store and the volumes a type that the label may use, such as
        C(container_file_t). Without SELinux on the node, the option is an error.
    type: str
"""
