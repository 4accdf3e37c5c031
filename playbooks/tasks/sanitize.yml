---
- name: Take the document through two sandboxes
  vars:
    _folder: "{{ cordon_sanitize_folder.path }}"
  block:
    - name: Send the document
      ansible.builtin.copy:
        src: "{{ _src }}"
        dest: "{{ _folder }}/untrusted"
        mode: "0600"
        decrypt: false
      when: not _on_node | bool
      changed_when: false
      diff: false

    - name: Turn it into pixels
      cordon.linux.run:
        command: "{{ _python + [lookup('ansible.builtin.file', 'sanitize/to_pixels.py')] + _bounds }}"
        stdin_file: "{{ _src if _on_node | bool else _folder ~ '/untrusted' }}"
        stdout_file: "{{ _folder }}/pixels"
      register: cordon_sanitize_pixels
      changed_when: false
      failed_when: false

    - name: Make a new PDF from the pixels
      cordon.linux.run:
        command: "{{ _python + [lookup('ansible.builtin.file', 'sanitize/to_pdf.py')] + _bounds }}"
        stdin_file: "{{ _folder }}/pixels"
        stdout_file: "{{ _dest if _on_node | bool else _folder ~ '/safe.pdf' }}"
      register: cordon_sanitize_pdf
      when: cordon_sanitize_pixels.rc | default(1) == 0
      changed_when: _on_node | bool and cordon_sanitize_pdf.rc | default(1) == 0
      failed_when: false

    # The failure is told here, in a sentence, because a failed task would print the whole program.
    - name: Fail if either step did
      vars:
        _step: "{{ cordon_sanitize_pixels if cordon_sanitize_pdf is skipped else cordon_sanitize_pdf }}"
        _said: "{{ _step.stderr if _step.rc | default(0) == 1 and _step.stderr else _step.msg }}"
        _reason: "{{ _said | replace('stdout_file_limit', 'cordon_sanitize_max_size') }}"
      ansible.builtin.fail:
        msg: "The document was not sanitized, and nothing was written. {{ _reason[-500:] | regex_replace('[^ -~]', ' ') }}"
      when: cordon_sanitize_pdf.rc | default(1) != 0

    - name: Bring the new PDF to the controller
      when: not _on_node | bool
      ansible.builtin.import_tasks: fetch_whole.yml

    - name: Tell of damage that the renderer worked around
      ansible.builtin.debug:
        msg: "Parts of the document may be missing: {{ cordon_sanitize_pixels.stderr[:500] | regex_replace('[^ -~]', ' ') }}"
      when: "'Error' in cordon_sanitize_pixels.stderr"
