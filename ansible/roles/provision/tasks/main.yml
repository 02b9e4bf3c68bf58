---
- name: Check that there is no doubt about the package
  ansible.builtin.assert:
    that: provision_built_debs | length <= 1
    fail_msg: Set provision_deb to one of {{ provision_built_debs | join(', ') }}.
    quiet: true

- name: Check for apt, and install Python if it is missing
  ansible.builtin.raw: |
    if ! command -v apt-get >/dev/null; then echo "This is neither Debian nor Ubuntu."; exit 1; fi
    if ! /usr/bin/python3 -c 'import apt_pkg' 2>/dev/null; then
      export DEBIAN_FRONTEND=noninteractive
      apt-get update && apt-get -o DPkg::Lock::Timeout=300 install -y python3 python3-apt &&
        echo python-installed
    fi
  register: provision_python
  changed_when: "'python-installed' in provision_python.stdout"

- name: List the installed packages
  ansible.builtin.command:
    argv: [dpkg-query, --show, '--showformat=${db:Status-Status} ${Package} ${Provides}\n']
  register: provision_dpkg
  changed_when: false
  check_mode: false

# A host that lacks nothing is not made to reach a mirror.
- name: Install the missing packages
  ansible.builtin.apt:
    name: "{{ provision_missing }}"
    update_cache: true
    install_recommends: false
    lock_timeout: 300
  vars:
    provision_missing: >-
      {{ provision_wanted | difference(
           provision_dpkg.stdout_lines | select('match', 'installed ') | join(' ')
           | replace(',', ' ') | split) }}
  when: provision_missing | length > 0

- name: Install testbed
  ansible.builtin.include_tasks: "{{ 'deb.yml' if provision_chosen_deb else 'binary.yml' }}"

- name: Run testbed doctor
  ansible.builtin.command: testbed doctor
  register: provision_doctor
  changed_when: false

- name: Show what the host can do
  ansible.builtin.debug:
    msg: "{{ provision_doctor.stdout_lines }}"
