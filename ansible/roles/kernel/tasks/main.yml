---
- name: Check the variables
  ansible.builtin.import_tasks: check.yml

- name: Install the tools and the source package
  ansible.builtin.apt:
    name: "{{ kernel_tools + ([] if kernel_git or kernel_tarball else [kernel_package]) }}"
    install_recommends: false
    cache_valid_time: 86400
    lock_timeout: 300
  become: "{{ ansible_facts.user_uid != 0 }}"
  when: kernel_install_packages | bool

- name: Get the source
  ansible.builtin.include_tasks: "{{ 'git.yml' if kernel_git else 'tarball.yml' }}"

- name: Read the source's version
  ansible.builtin.command:
    argv: [make, --silent, "--directory={{ kernel_source }}", kernelversion]
  register: kernel_version
  changed_when: false

- name: Take out the patches of an interrupted build
  ansible.builtin.import_tasks: revert.yml

# The patched image comes first, so that a patch that does not apply or compile fails early.
- name: Build the patched image
  when: kernel_patch_list | length > 0
  block:
    - name: Apply the patches
      ansible.builtin.import_tasks: apply.yml

    - name: Build with the patches
      ansible.builtin.include_tasks: image.yml
      vars:
        kernel_image: patched
        kernel_image_inputs: "{{ [kernel_revision, kernel_requested, kernel_patch_sums] }}"
        kernel_image_required: "{{ kernel_requested }}"
  always:
    - name: Take the patches out again
      ansible.builtin.import_tasks: revert.yml

- name: Build the stock image
  ansible.builtin.include_tasks: image.yml
  vars:
    kernel_image: stock
    kernel_image_inputs: "{{ [kernel_revision, kernel_requested] }}"
    # An option that a patch brings cannot be in the stock image.
    kernel_image_required: >-
      {{ kernel_requested | difference(kernel_option_list if kernel_patch_list else []) }}

- name: Say how to use the images
  ansible.builtin.debug:
    msg: >-
      testbed run FILE --vm --kernel {{ (kernel_out ~ '/stock.bzImage') | quote }}{{
      ' --kernel ' ~ (kernel_out ~ '/patched.bzImage') | quote if kernel_patch_list else '' }}
