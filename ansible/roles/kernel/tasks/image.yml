---
# Builds kernel_image from the source as it is now, unless kernel_image_inputs were built before.
- name: Name the image after its inputs
  ansible.builtin.set_fact:
    kernel_built: >-
      {{ kernel_tree }}/{{ kernel_image }}-{{ (kernel_image_inputs | to_json | hash('sha256'))[:12] }}

- name: Look for an earlier build
  ansible.builtin.stat:
    path: "{{ kernel_built }}.bzImage"
    get_checksum: false
  register: kernel_earlier

- name: Configure and build
  when: not kernel_earlier.stat.exists
  environment: "{{ kernel_build_environment }}"
  block:
    - name: Start from the smallest configuration
      ansible.builtin.command:
        argv: "{{ kernel_make + ['tinyconfig'] }}"
      changed_when: true

    - name: Add the options
      ansible.builtin.blockinfile:
        path: "{{ kernel_objects }}/.config"
        block: "{{ kernel_requested | join('\n') }}"

    - name: Resolve their dependencies
      ansible.builtin.command:
        argv: "{{ kernel_make + ['olddefconfig'] }}"
      changed_when: true

    - name: Read the configuration
      ansible.builtin.slurp:
        src: "{{ kernel_objects }}/.config"
      register: kernel_config

    - name: Check that every option survived
      ansible.builtin.assert:
        that: kernel_lost | length == 0
        fail_msg: >-
          Linux {{ kernel_version.stdout }} did not take {{ kernel_lost | join(', ') }}. Look each up in
          the source's Kconfig files, and add what it depends on to kernel_options.
        quiet: true
      vars:
        kernel_lines: "{{ (kernel_config.content | b64decode).splitlines() | select('match', 'CONFIG_') | list }}"
        kernel_lost: >-
          {{ kernel_image_required | reject('search', '=n$') | difference(kernel_lines)
             + kernel_image_required | intersect(kernel_lines | map('regex_replace', '=.*', '=n') | list) }}

    # On another machine the build outlives a dropped connection; on this one Ctrl-C stops it.
    - name: Compile the image that is {{ kernel_image }}
      ansible.builtin.command:
        argv: "{{ kernel_make + ['--jobs=' ~ kernel_jobs, 'bzImage'] }}"
      async: "{{ 0 if ansible_connection == 'local' else kernel_timeout }}"
      poll: 15
      changed_when: true

    - name: Keep the configuration and the image
      ansible.builtin.copy:
        remote_src: true
        src: "{{ kernel_objects }}/{{ item.value }}"
        dest: "{{ kernel_built }}.{{ item.key }}"
        mode: "0644"
      loop:
        - {key: config, value: .config}
        - {key: bzImage, value: arch/x86/boot/bzImage}

- name: Fetch the image and its configuration
  ansible.builtin.fetch:
    src: "{{ kernel_built }}.{{ item }}"
    dest: "{{ kernel_out_dir }}/{{ kernel_image }}.{{ item }}"
    flat: true
  loop: [bzImage, config]
