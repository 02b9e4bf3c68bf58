---
- name: Copy the package {{ provision_chosen_deb }}
  ansible.builtin.copy:
    src: "{{ [provision_here, provision_chosen_deb | expanduser] | path_join }}"
    dest: "{{ provision_copied_deb }}"
    mode: "0644"

- name: Compare the package with what is installed
  ansible.builtin.shell:
    cmd: |
      test "$(dpkg-query --show --showformat='${db:Status-Status}' testbed)" = installed &&
        test "$(dpkg-deb --info {{ provision_copied_deb }} md5sums)" = "$(dpkg-query --control-show testbed md5sums)"
  register: provision_same
  changed_when: false
  failed_when: false
  check_mode: false

# The apt module would pass over a new build that has the old version number.
- name: Install the package # noqa: command-instead-of-module
  ansible.builtin.command:
    cmd: >-
      apt-get -o DPkg::Lock::Timeout=300 install --yes --reinstall --allow-downgrades
      --no-install-recommends {{ provision_copied_deb }}
  environment:
    DEBIAN_FRONTEND: noninteractive
  when: provision_same.rc != 0
  changed_when: true

- name: Remove a copied binary, which would hide the package's, and its kernel
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop: ["{{ provision_copied_binary }}", "{{ provision_copied_kernel }}"]
