"""The names of system calls, and the groups that policies are composed from."""

from __future__ import annotations

# Each call of x86_64 and aarch64 is in one group. doc_fragments/seccomp.py describes the groups.
_GROUPS = {
    "accounting": "acct",
    "aio": "io_cancel io_destroy io_getevents io_pgetevents io_setup io_submit",
    "bpf": "bpf",
    "chmod": "chmod fchmod fchmodat fchmodat2",
    "chown": "chown fchown fchownat lchown",
    "chroot": "chroot",
    "clock": "clock_settime settimeofday",
    "confinement": "landlock_add_rule landlock_create_ruleset landlock_restrict_self seccomp",
    "credentials": "capset setfsgid setfsuid setgid setgroups setregid setresgid setresuid setreuid setuid",
    "debug": "kcmp pidfd_getfd process_madvise process_vm_readv process_vm_writev ptrace",
    "descriptors": """close close_range copy_file_range dup dup2 dup3 fadvise64 fallocate fcntl fdatasync flock fsync
        ftruncate ioctl lseek pipe pipe2 pread64 preadv preadv2 pwrite64 pwritev pwritev2 read readahead readv sendfile
        splice sync sync_file_range syncfs tee write writev""",
    "events": """epoll_create epoll_create1 epoll_ctl epoll_pwait epoll_pwait2 epoll_wait eventfd eventfd2
        inotify_add_watch inotify_init inotify_init1 inotify_rm_watch poll ppoll pselect6 select""",
    "fanotify": "fanotify_init fanotify_mark",
    "file-handles": "open_by_handle_at",
    "files": """access cachestat chdir creat faccessat faccessat2 fchdir file_getattr file_setattr fstat fstatfs
        futimesat getcwd getdents getdents64 link linkat listmount lstat mkdir mkdirat mknod mknodat name_to_handle_at
        newfstatat open openat openat2 readlink readlinkat rename renameat renameat2 rmdir stat statfs statmount statx
        symlink symlinkat truncate umask unlink unlinkat utime utimensat utimes""",
    "hostname": "setdomainname sethostname",
    "io-uring": "io_uring_enter io_uring_register io_uring_setup",
    "ipc": """mq_getsetattr mq_notify mq_open mq_timedreceive mq_timedsend mq_unlink msgctl msgget msgrcv msgsnd semctl
        semget semop semtimedop shmat shmctl shmdt shmget""",
    "kernel": "delete_module finit_module init_module ioperm iopl kexec_file_load kexec_load swapoff swapon",
    "keyring": "add_key keyctl request_key",
    "memory": """brk madvise map_shadow_stack membarrier memfd_create mincore mlock mlock2 mlockall mmap mprotect mremap
        mseal msync munlock munlockall munmap pkey_alloc pkey_free pkey_mprotect remap_file_pages""",
    "mount": """fsconfig fsmount fsopen fspick mount mount_setattr move_mount open_tree open_tree_attr pivot_root
        umount2""",
    "namespaces": "listns setns",
    "network": """accept accept4 bind connect getpeername getsockname getsockopt listen recvfrom recvmmsg recvmsg
        sendmmsg sendmsg sendto setsockopt shutdown socket socketpair""",
    "numa": "get_mempolicy mbind set_mempolicy set_mempolicy_home_node",
    "obsolete": """_sysctl afs_syscall create_module epoll_ctl_old epoll_wait_old get_kernel_syms getpmsg lookup_dcookie
        nfsservctl putpmsg query_module security sysfs tuxcall uselib ustat vserver""",
    "page-migration": "migrate_pages move_pages",
    "perf": "perf_event_open",
    "personality": "personality",
    "process": """arch_prctl capget clone clone3 execve execveat exit exit_group fork futex futex_requeue futex_wait
        futex_waitv futex_wake get_robust_list get_thread_area getcpu getegid geteuid getgid getgroups getpgid getpgrp
        getpid getppid getrandom getresgid getresuid getrlimit getrusage getsid gettid getuid lsm_get_self_attr
        lsm_list_modules pidfd_open prctl prlimit64 process_mrelease restart_syscall rseq rseq_slice_yield
        set_robust_list set_thread_area set_tid_address setpgid setrlimit setsid sysinfo times uname unshare uprobe
        uretprobe vfork wait4 waitid""",
    "quota": "quotactl quotactl_fd",
    "rare": "lsm_set_self_attr memfd_secret modify_ldt vmsplice",
    "reboot": "reboot",
    "scheduling": """getpriority ioprio_get ioprio_set sched_get_priority_max sched_get_priority_min sched_getaffinity
        sched_getattr sched_getparam sched_getscheduler sched_rr_get_interval sched_setaffinity sched_setattr
        sched_setparam sched_setscheduler sched_yield setpriority""",
    "signals": """kill pause pidfd_send_signal rt_sigaction rt_sigpending rt_sigprocmask rt_sigqueueinfo rt_sigreturn
        rt_sigsuspend rt_sigtimedwait rt_tgsigqueueinfo sigaltstack signalfd signalfd4 tgkill tkill""",
    "syslog": "syslog",
    "terminal-hangup": "vhangup",
    "terminal-injection": "",
    "time": """adjtimex alarm clock_adjtime clock_getres clock_gettime clock_nanosleep getitimer gettimeofday nanosleep
        setitimer time timer_create timer_delete timer_getoverrun timer_gettime timer_settime timerfd_create
        timerfd_gettime timerfd_settime""",
    "userfaultfd": "userfaultfd",
    "xattr": """fgetxattr flistxattr fremovexattr fsetxattr getxattr getxattrat lgetxattr listxattr listxattrat
        llistxattr lremovexattr lsetxattr removexattr removexattrat setxattr setxattrat""",
}
GROUPS = {f"@{group}": names.split() for group, names in _GROUPS.items()}

# The members of groups that are one use of a call, as (call, argument, mask, value).
_NEW_NAMESPACE_FLAGS = (0x20000, 0x2000000, 0x4000000, 0x8000000, 0x10000000, 0x20000000, 0x40000000)
_CLONE_NEWTIME, _TIOCSTI, _TIOCLINUX = 0x80, 0x5412, 0x541C
GROUP_USES = {
    "@namespaces": [
        *((call, 0, flag, flag) for call in ("clone", "unshare") for flag in _NEW_NAMESPACE_FLAGS),
        ("unshare", 0, _CLONE_NEWTIME, _CLONE_NEWTIME),
    ],
    "@terminal-injection": [("ioctl", 1, 0xFFFFFFFF, request) for request in (_TIOCSTI, _TIOCLINUX)],
}

# The names under which 32-bit x86 and Arm programs make the same call, with the same leading arguments.
VARIANTS_32BIT = {
    **{
        name: [name + suffix]
        for suffix, names in {
            "32": """chown fchown getegid geteuid getgid getgroups getresgid getresuid getuid lchown setfsgid setfsuid
                setgid setgroups setregid setresgid setresuid setreuid setuid""",
            "64": """clock_adjtime clock_gettime clock_settime fcntl fstat fstatfs ftruncate lstat sendfile stat statfs
                timer_gettime timer_settime timerfd_gettime timerfd_settime truncate""",
            "_time64": """clock_getres clock_nanosleep futex io_pgetevents mq_timedreceive mq_timedsend ppoll pselect6
                recvmmsg rt_sigtimedwait sched_rr_get_interval semtimedop utimensat""",
        }.items()
        for name in names.split()
    },
    **{f"rt_{name}": [name] for name in ("sigaction", "sigpending", "sigprocmask", "sigreturn", "sigsuspend")},
    "fadvise64": ["fadvise64_64", "arm_fadvise64_64"],
    "getrlimit": ["ugetrlimit"],
    "lseek": ["_llseek"],
    "mmap": ["mmap2"],
    "newfstatat": ["fstatat64"],
    "recvfrom": ["recv"],
    "select": ["_newselect"],
    "sendto": ["send"],
    "set_thread_area": ["set_tls"],
    "get_thread_area": ["get_tls"],
    "settimeofday": ["stime"],
    "sync_file_range": ["arm_sync_file_range", "sync_file_range2"],
    "umount2": ["umount"],
    "wait4": ["waitpid"],
}
MULTIPLEXERS = {"socketcall": GROUPS["@network"], "ipc": [name for name in GROUPS["@ipc"] if name[:2] != "mq"]}
_OTHERS_32BIT = """bdflush break breakpoint cacheflush ftime gtty idle ipc lock mpx nice oldfstat oldlstat oldolduname
    oldstat olduname pciconfig_iobase pciconfig_read pciconfig_write prof profil readdir sgetmask signal socketcall
    ssetmask stty ulimit usr26 usr32 vm86 vm86old"""
_FOREIGN = """cachectl multiplexer riscv_flush_icache riscv_hwprobe rtas s390_guarded_storage s390_pci_mmio_read
    s390_pci_mmio_write s390_runtime_instr s390_sthyi spu_create spu_run subpage_prot swapcontext switch_endian
    sys_debug_setcontext syscall sysmips timerfd"""

NATIVE = frozenset(name for names in GROUPS.values() for name in names)
ONLY_32BIT = frozenset(_OTHERS_32BIT.split()).union(*VARIANTS_32BIT.values())
FOREIGN = frozenset(_FOREIGN.split())
KNOWN = NATIVE | ONLY_32BIT | FOREIGN

# Since Linux 5.1, each new call takes the next number from 424, on every architecture.
_NUMBERED = """pidfd_send_signal io_uring_setup io_uring_enter io_uring_register open_tree move_mount fsopen fsconfig
    fsmount fspick pidfd_open clone3 close_range openat2 pidfd_getfd faccessat2 process_madvise epoll_pwait2
    mount_setattr quotactl_fd landlock_create_ruleset landlock_add_rule landlock_restrict_self memfd_secret
    process_mrelease futex_waitv set_mempolicy_home_node cachestat fchmodat2 map_shadow_stack futex_wake futex_wait
    futex_requeue statmount listmount lsm_get_self_attr lsm_set_self_attr lsm_list_modules mseal setxattrat getxattrat
    listxattrat removexattrat open_tree_attr file_getattr file_setattr listns rseq_slice_yield"""
NUMBERS = {name: number for number, name in enumerate(_NUMBERED.split(), 424)}
RECENT = ("statx", "io_pgetevents", "rseq", *NUMBERS)  # The oldest first.
