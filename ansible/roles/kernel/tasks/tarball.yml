---
- name: Make the work folder
  ansible.builtin.file:
    path: "{{ kernel_work_dir }}"
    state: directory
    mode: "0755"

- name: Download the tarball
  ansible.builtin.get_url:
    url: "{{ kernel_tarball }}"
    checksum: sha256:{{ kernel_tarball_sha256 }}
    dest: "{{ kernel_work_dir }}/{{ kernel_tarball_sha256 }}.download"
    mode: "0644"
  register: kernel_download
  when: "'://' in kernel_tarball"

- name: Identify the tarball
  ansible.builtin.stat:
    path: >-
      {{ kernel_download.dest | default(
         [kernel_here, kernel_tarball or '/usr/src/' ~ kernel_package ~ '.tar.xz'] | path_join) }}
    follow: true
    checksum_algorithm: sha256
  register: kernel_archive

- name: Check the tarball
  ansible.builtin.assert:
    that:
      - kernel_archive.stat.checksum is defined
      - kernel_tarball_sha256 | lower in ['', kernel_archive.stat.checksum]
    fail_msg: >-
      {{ kernel_tarball or 'The tarball of ' ~ kernel_package }} is missing, or does not have the
      SHA-256 in kernel_tarball_sha256.
    quiet: true

- name: Name the folder for this tarball
  ansible.builtin.set_fact:
    kernel_tree: "{{ kernel_work_dir }}/tar-{{ kernel_archive.stat.checksum[:12] }}"
    kernel_revision: "{{ kernel_archive.stat.checksum }}"

# The unarchive module would read the archive three times, and keep half a source if interrupted.
- name: Unpack the source
  ansible.builtin.shell:
    cmd: |
      set -e
      mkdir -p {{ (kernel_source ~ '.part') | quote }}
      tar --extract --strip-components=1 --no-same-owner \
        --file={{ kernel_archive.stat.path | quote }} --directory={{ (kernel_source ~ '.part') | quote }}
      mv {{ (kernel_source ~ '.part') | quote }} {{ kernel_source | quote }}
    creates: "{{ kernel_source }}"
