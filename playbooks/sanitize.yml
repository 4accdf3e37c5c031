---
# CORDON_SANITIZE_SRC=in.pdf CORDON_SANITIZE_DEST=safe.pdf ansible-playbook cordon.linux.sanitize [--limit NODE]
#
# The document may be up to 1 GiB. If the renderer had to repair it, the playbook says that parts may be missing.
#
# Variable                    Default    Meaning
# cordon_sanitize_src, _dest  As above   Files on the controller, relative to the working directory
# cordon_sanitize_remote_src  false      Whether both are absolute paths on the node instead
# cordon_sanitize_image       host       An image on the node that has Python 3 and poppler
# cordon_sanitize_python      python3    That image's Python
# cordon_sanitize_dpi         150        The resolution
# cordon_sanitize_max_pages   1000       The most pages that a document may have
# cordon_sanitize_max_size    4g         The most that either sandbox may write. An A4 page is 6.5 MB at 150 dpi
# cordon_sanitize_timeout     900        The seconds that each sandbox may take
# cordon_sanitize_limits                 The limits of each sandbox, such as {memory: 2g}
# cordon_sanitize_tmp_dir     /var/tmp   Where the node keeps the pixels meanwhile
#
# cordon_nodes, cordon_state_dir, cordon_runsc_path and cordon_runsc_checksum are as for check.yml.
- name: Make a safe copy of an untrusted PDF
  hosts: "{{ cordon_nodes | default('all' if groups['all'] else 'localhost') }}"
  gather_facts: false
  strategy: linear
  vars:
    _on_node: "{{ cordon_sanitize_remote_src | default(false) | bool }}"
    # Ansible templates what -e gives, and not what a lookup returns. A file's name may be as hostile as the file.
    _given_src: "{{ cordon_sanitize_src | default(lookup('ansible.builtin.env', 'CORDON_SANITIZE_SRC')) }}"
    _given_dest: "{{ cordon_sanitize_dest | default(lookup('ansible.builtin.env', 'CORDON_SANITIZE_DEST')) }}"
    _src: "{{ _given_src if _on_node | bool else _given_src | expanduser | realpath }}"
    _dest: "{{ _given_dest if _on_node | bool else _given_dest | expanduser | realpath }}"
    _python: ["{{ cordon_sanitize_python | default('python3') }}", -I, -c]
    _bounds:
      - "{{ cordon_sanitize_dpi | default(150) }}"
      - "{{ cordon_sanitize_max_pages | default(1000) }}"
      - "10000"
  module_defaults:
    cordon.linux.run:
      image: "{{ cordon_sanitize_image | default('host') }}"
      profile: strict
      tmpfs: ["/tmp:size=1g,noexec"]
      limits: "{{ cordon_sanitize_limits | default({}) }}"
      timeout: "{{ cordon_sanitize_timeout | default(900) }}"
      stdout_file_limit: "{{ cordon_sanitize_max_size | default('4g') }}"
      output_limit: 16k
      state_dir: "{{ cordon_state_dir | default(omit) }}"
      runsc_path: "{{ cordon_runsc_path | default(omit) }}"
      runsc_checksum: "{{ cordon_runsc_checksum | default(omit) }}"
  tasks:
    - name: Sanitize on the first node
      when: inventory_hostname == ansible_play_hosts_all[0]
      block:
        - name: Check the variables
          vars:
            _mistake: >-
              {% if not (_given_src and _given_dest) %}
              Set CORDON_SANITIZE_SRC to the PDF, and CORDON_SANITIZE_DEST to the file for its safe copy.
              {% elif _src | normpath == _dest | normpath %}
              The source and the destination are one file. Name another destination.
              {% elif not _on_node | bool and _src is not file %}
              There is no file {{ _src | to_json }} on the controller.
              {% elif not _on_node | bool and _dest is directory %}
              The destination {{ _dest | to_json }} is a folder. Name a file.
              {% elif not _on_node | bool and (_src | expandvars != _src or _dest | expandvars != _dest) %}
              Ansible would expand the $VARIABLE in the source's or the destination's name. Rename the file.
              {% elif _bounds | map('string') | reject('match', '[1-9][0-9]{0,4}$') | list %}
              cordon_sanitize_dpi and cordon_sanitize_max_pages take whole numbers above 0.
              {% endif %}
          ansible.builtin.fail:
            msg: "{{ _mistake | trim }}"
          when: _mistake | default('', true) | trim | length > 0

        - name: Make a private folder on the node
          ansible.builtin.tempfile:
            state: directory
            path: "{{ cordon_sanitize_tmp_dir | default('/var/tmp') }}"
            prefix: cordon-sanitize-
          register: cordon_sanitize_folder
          changed_when: false

        - name: Convert, unless in check mode
          when: not ansible_check_mode
          ansible.builtin.import_tasks: tasks/sanitize.yml

      always:
        - name: Remove the folder
          ansible.builtin.file:
            path: "{{ cordon_sanitize_folder.path }}"
            state: absent
          when: cordon_sanitize_folder.path is defined
          changed_when: false
