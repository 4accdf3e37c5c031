---
_host_packages_by_family:
  Debian:
    base: [uidmap, catatonit]
    user_session: [dbus-user-session, libpam-systemd]
    router: [dnsmasq-base, nftables]
    ip: iproute2
  RedHat:
    base: [shadow-utils, catatonit]
    user_session: [systemd-pam]
    router: [dnsmasq, nftables]
    ip: iproute
_host_feature_packages:
  network: slirp4netns
  dbus_proxy: xdg-dbus-proxy
  lxcfs: lxcfs
  skopeo: skopeo
  mmdebstrap: mmdebstrap
  zstd: zstd
  networks: "{{ _host_family.router }}"
  outbound: "{{ _host_family.router + ['slirp4netns'] }}"
  rehearsal: "{{ _host_family.router + ['slirp4netns', 'e2fsprogs', _host_family.ip] }}"
_host_family: "{{ _host_packages_by_family[ansible_facts.os_family] }}"
_host_packages: >-
  {{ _host_family.base + host_runtimes | reject('in', _host_runtimes_found.stdout_lines | map('basename') | list) | list
     + host_features | map('extract', _host_feature_packages) | flatten | unique | list
     + (_host_family.user_session if _host_has_systemd and _host_users else [])
     + (['acl', 'apparmor'] if _host_needs_grant else []) }}

_host_users: "{{ host_users | reject('eq', 'root') | unique | list }}"
_host_has_systemd: "{{ _host_systemd.stat.exists }}"
_host_needs_grant: >-
  {{ _host_users | length > 0 and (host_apparmor_grant == 'always' or host_apparmor_grant == 'auto'
     and 'kernel.apparmor_restrict_unprivileged_userns=1' in _host_kernel_settings) }}
_host_launcher: /usr/local/libexec/cordon-userns/launcher

# As NAME=VALUE, for those of the settings that this kernel has.
_host_kernel_settings: >-
  {{ _host_kernel.stdout_lines | map('regex_replace', '^/proc/sys/', '') | map('replace', '/', '.')
     | map('replace', ':', '=') | list }}
_host_namespace_sysctls:
  kernel.unprivileged_userns_clone: 1
  user.max_cgroup_namespaces: 16384
  user.max_ipc_namespaces: 16384
  user.max_mnt_namespaces: 16384
  user.max_net_namespaces: 16384
  user.max_pid_namespaces: 16384
  user.max_time_namespaces: 16384
  user.max_user_namespaces: 16384
  user.max_uts_namespaces: 16384
_host_turned_off: "{{ _host_kernel_settings | select('match', '.*=0$') | map('replace', '=0', '') | list }}"
_host_sysctls: >-
  {{ _host_namespace_sysctls | dict2items | selectattr('key', 'in', _host_turned_off if host_allow_user_namespaces | bool else [])
     | items2dict | combine(host_sysctls) }}
