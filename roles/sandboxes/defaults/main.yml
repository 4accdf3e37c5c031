---
sandboxes_list: []
sandboxes_defaults: {}
sandboxes_policies: []
sandboxes_networks: []
sandboxes_set: default
sandboxes_remove_undeclared: false
sandboxes_prepare_node: true
sandboxes_add_hosts: true
