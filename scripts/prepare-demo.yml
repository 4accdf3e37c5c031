---
- name: Give this machine what the demo needs, and no more
  hosts: localhost
  gather_facts: false
  roles:
    - role: cordon.linux.host
      host_node_program: false
      host_linger: false
      host_delegate_cgroups: false
      host_verify_profiles: []
