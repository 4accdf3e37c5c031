from __future__ import annotations


class ModuleDocFragment:
    DOCUMENTATION = r"""
options: {}
notes:
  - B(Groups that every built-in policy allows.) V(@chmod), V(@chown), V(@confinement) (seccomp and Landlock),
    V(@credentials), V(@descriptors) (reading, writing, C(fcntl), C(ioctl)), V(@events) (C(poll), epoll, inotify),
    V(@files), V(@ipc), V(@memory), V(@network) (every socket call, Unix sockets included), V(@process),
    V(@scheduling), V(@signals), V(@time) and V(@xattr).
  - B(Groups that some allow.) V(@aio) is in V(app), V(default) and V(system). V(@numa) and V(@debug) (C(ptrace),
    C(kcmp), and access to another process's memory and descriptors) are in V(default) and V(system). V(@keyring),
    V(@personality) and V(@syslog) are in V(system).
  - B(Groups that a capability adds) to V(default) and V(app). C(SYS_ADMIN) adds V(@fanotify), V(@hostname), V(@mount),
    V(@namespaces) and V(@quota). C(SYS_PACCT) adds V(@accounting), C(BPF) V(@bpf), C(SYS_CHROOT) V(@chroot),
    C(SYS_PTRACE) V(@debug), C(SYS_NICE) V(@page-migration), C(SYS_BOOT) V(@reboot), C(SYS_TTY_CONFIG)
    V(@terminal-hangup), and C(PERFMON) V(@perf). V(system) has all of these but V(@perf).
  - B(Groups that none allows.) V(@clock), V(@file-handles), V(@io-uring), V(@kernel) (modules, kexec, swap, I/O ports),
    V(@obsolete), V(@rare) (C(memfd_secret), C(modify_ldt), C(vmsplice), C(lsm_set_self_attr)), V(@terminal-injection)
    (C(TIOCSTI) and C(TIOCLINUX)) and V(@userfaultfd).
  - B(Single calls.) V(system) also allows C(vmsplice), C(lsm_set_self_attr) and packet sockets, which C(NET_RAW) adds
    to the others. V(app) allows C(kcmp), for Mesa, and the C(linux32) personality. V(default) allows the C(linux32),
    C(uname26) and no-ASLR personalities.
  - B(Errors inside.) A built-in policy refuses a call with C(EPERM), and a socket family with C(EAFNOSUPPORT). A
    refused personality gives C(ENOSYS), and so does a call that is newer than the policy, so that libc falls back.
  - B(Where a profile differs from Docker.) If two rules disagree, the stricter wins, apart from Podman's own two for
    C(setns). C(clone3) gets C(ENOSYS) if it is denied with C(EPERM), or allowed while C(clone) is limited, since no
    filter can read its flags. A call that is newer than all those listed gets C(ENOSYS) too, except under crun if
    libseccomp does not know it. With 32-bit architectures and several allowed ranges of one argument, values above 32
    bits get the default action. C(flags) need crun, or runc 1.2 or later.
  - B(A profile is refused) if it uses C(SCMP_ACT_NOTIFY) or C(listenerPath), or has a repeated or unknown key. The keys
    C(comment), C(description), C(note) and C(reason) are allowed, and any that starts with C(_), C($), C(#), C(//) or
    C(x-).
  - B(Any policy is refused) if it denies an unknown call, has one in O(allow), or leaves no runtime able to start. So
    is one that allows by default and denies a call which the kernel has but libseccomp does not know, since runtimes
    would skip that rule. The filter must suit libseccomp and the kernel, and its conditions may come to 1,000 rules.
    With 32-bit architectures, only C(eq) may compare with a value above 32 bits.
  - B(A warning) tells of a profile that allows an unknown call, and of an entry of O(allow) with no effect. In a policy
    that has a base or allows by default, it also tells of a denial that another call or an argument's high bits can
    evade.
"""
