---
requires_ansible: ">=2.16.0"
action_groups:
  # The modules that take state_dir, so that one module_defaults entry can set it.
  cordon:
    - add_sandbox_host
    - image
    - image_info
    - network
    - preflight
    - prune
    - run
    - sandbox
    - sandbox_info
    - seccomp_policy
    - snapshot
