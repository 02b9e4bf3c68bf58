---
- name: Make the report on this machine # noqa: run-once[task]
  delegate_to: localhost
  run_once: true
  become: false
  block:
    - name: Remove what was fetched and unpacked
      ansible.builtin.file:
        path: "{{ suite_out_dir }}/incoming"
        state: absent

    - name: Read how each shard ended
      ansible.builtin.set_fact:
        suite_shards: "{{ lookup('ansible.builtin.template', 'shards.json.j2') | from_yaml }}"

    - name: Merge the shards into one report
      ansible.builtin.command:
        argv: >-
          {{ [suite_testbed, 'report', '--complete', '--out', suite_out | expanduser] + suite_shards.folders }}
        chdir: "{{ suite_here }}"
      when: suite_shards.folders | length > 0
      register: suite_report
      changed_when: true
      failed_when: false

    - name: Show the table
      ansible.builtin.debug:
        msg: "{{ suite_report.stdout_lines + suite_report.stderr_lines }}"
      when: suite_report.rc is defined

    - name: Check that every run is there and every expectation holds
      ansible.builtin.assert:
        that:
          - suite_shards.folders | length == suite_state.shards | int
          - suite_report.rc == 0
        fail_msg: "{{ suite_report.stderr_lines | default([]) + suite_shards.troubles }}"
        quiet: true

    - name: Note that the suite is finished
      ansible.builtin.copy:
        content: "{{ suite_state | combine({'finished': true}) | to_nice_json }}\n"
        dest: "{{ suite_state_file }}"
        mode: "0644"

- name: Remove the suite from the host
  become: "{{ suite_become }}"
  ansible.builtin.file:
    path: "{{ suite_dir }}"
    state: absent
  vars:
    ansible_ssh_retries: 1
  when: suite_begun is defined
  ignore_unreachable: true
