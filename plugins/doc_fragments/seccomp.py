from __future__ import annotations


class ModuleDocFragment:
    DOCUMENTATION = r"""
options: {}
notes:
  - B(Groups of calls.) A group's name starts with C(@), so put it in quotes in YAML. Without the C(@), C(mount) is just
    that one call.
  - B(Groups that every built-in policy allows.) V(@chmod), V(@chown), V(@confinement) (seccomp and Landlock),
    V(@credentials) (changing IDs and capabilities), V(@descriptors) (reading, writing, C(fcntl), C(ioctl)), V(@events)
    (C(poll), epoll, inotify), V(@files) (opening, listing, creating, linking, renaming, removing), V(@ipc) (System V
    IPC and POSIX message queues), V(@memory), V(@network) (every socket call, Unix sockets included), V(@process)
    (starting and ending processes, futexes, limits), V(@scheduling), V(@signals), V(@time) (reading clocks, sleeping,
    timers) and V(@xattr) (extended attributes).
  - B(Groups that some built-in policies allow.) V(@aio) (the kernel's asynchronous I/O) is in V(app), V(default) and
    V(system). V(@numa) (memory policies) and V(@debug) (C(ptrace), C(kcmp), and access to another process's memory and
    descriptors) are in V(default) and V(system). V(@keyring), V(@personality) and V(@syslog) (the kernel's log) are in
    V(system).
  - B(Groups that a capability of the sandbox adds) to V(default) and V(app). C(SYS_ADMIN) adds V(@fanotify),
    V(@hostname), V(@mount), V(@quota) and V(@namespaces) (C(setns), C(listns), and C(clone) or C(unshare) with a flag
    for a new namespace). C(SYS_PACCT) adds V(@accounting), C(BPF) adds V(@bpf), C(SYS_CHROOT) adds V(@chroot),
    C(SYS_PTRACE) adds V(@debug), C(SYS_NICE) adds V(@page-migration), C(SYS_BOOT) adds V(@reboot) (which ends only the
    sandbox), C(SYS_TTY_CONFIG) adds V(@terminal-hangup), and C(PERFMON) adds V(@perf). V(system) has all of these but
    V(@perf).
  - B(Groups that no built-in policy allows as a whole.) V(@clock) (setting the time), V(@file-handles)
    (C(open_by_handle_at)), V(@io-uring), V(@kernel) (modules, kexec, swap, I/O ports), V(@obsolete) (calls that Linux
    has dropped or never had), V(@rare) (C(memfd_secret), C(modify_ldt), C(vmsplice), C(lsm_set_self_attr)),
    V(@terminal-injection) (C(ioctl) with C(TIOCSTI) or C(TIOCLINUX)) and V(@userfaultfd).
  - B(Single calls.) V(system) also allows C(vmsplice), C(lsm_set_self_attr) and packet sockets. The capability
    C(NET_RAW) adds packet sockets to V(default) and V(app). V(app) allows C(kcmp), which the graphics library Mesa
    needs, and the C(linux32) personality. V(default) allows the C(linux32), C(uname26) and no-ASLR personalities.
  - B(What a refused program sees.) A built-in policy refuses a call with C(EPERM), a socket family with
    C(EAFNOSUPPORT), and a personality with C(ENOSYS). A call that is newer than the policy gets C(ENOSYS) too, so that
    the C library falls back to an older call.
  - B(Where a Docker or Podman profile behaves differently here.) If two rules disagree about a call, the stricter wins,
    whatever their order. The exception is the pair of rules for C(setns) in Podman's own profile, which leaves it
    allowed. The flags C(SECCOMP_FILTER_FLAG_LOG) and C(SECCOMP_FILTER_FLAG_SPEC_ALLOW) need crun, or runc 1.2 or later.
  - If a profile denies C(clone3) with C(EPERM), or allows it while it limits C(clone), that call gets C(ENOSYS). A
    filter cannot read its flags, and glibc falls back to C(clone) only on that error.
  - A call that is newer than every call that a profile lists gets C(ENOSYS) too. Under crun, it gets the profile's
    default action if the node's libseccomp, the library with which runtimes build the filter, does not know it.
  - If a profile has 32-bit architectures and allows several ranges of one argument, values that need more than 32 bits
    get the default action. In Docker's default profile, this keeps high bits from opening a refused socket family.
  - B(A Docker or Podman profile is refused) if it uses C(SCMP_ACT_NOTIFY) or C(listenerPath), because sandboxes have no
    agent to notify. An unknown key is refused as a likely misspelling. For notes you may use the keys C(comment),
    C(description), C(note) and C(reason), and any that starts with C(_), C($), C(#), C(//) or C(x-).
  - B(Any policy is refused) if it repeats a key, if a denial or an entry of O(allow) names an unknown call, or if it
    denies a call without which no runtime can start, such as C(execve).
  - A policy that allows by default is refused if it denies a call that the node's kernel has but its libseccomp does
    not know, since runtimes would skip that rule.
  - A policy is also refused if libseccomp rejects its filter, if the filter is too long for the kernel, or if its
    conditions come to more than 1,000 rules. Several rules that each compare two arguments with V(ne), V(lt) or V(gt)
    can reach that. A policy with 32-bit architectures may compare an argument with a value of more than 32 bits only
    for equality, because libseccomp would cut that value short.
  - B(You get a warning) if a profile allows an unknown call, which may be newer than this collection, or if an entry of
    O(allow) has no effect. If the policy has a base or allows by default, you also get one when it denies a call but
    leaves another that does the same, such as C(chmod) without C(fchmodat), and when a comparison can be evaded through
    an argument's high bits.
"""
