---
- name: Check that there is a suite
  ansible.builtin.assert:
    that: suite_file_list | length > 0
    fail_msg: Name the experiment files, as in -e suite_files=experiments/quickstart.yaml.
    quiet: true

- name: Ask this machine's testbed for its version
  ansible.builtin.command:
    argv: ["{{ suite_testbed }}", --version]
    chdir: "{{ suite_here }}"
  register: suite_version
  changed_when: false

- name: Check the experiments and list what they refer to
  ansible.builtin.command:
    argv: ["{{ suite_testbed }}", check, --json, "{{ item }}"]
    chdir: "{{ suite_here }}"
  loop: "{{ suite_file_list }}"
  register: suite_checked
  changed_when: false

# Before ansible-core 2.19 the lookup parses JSON by itself. from_yaml takes either form.
- name: Work out the command and the files to copy
  ansible.builtin.set_fact:
    suite_plan: "{{ lookup('ansible.builtin.template', 'plan.json.j2') | from_yaml }}"

- name: Read what an earlier start left
  ansible.builtin.set_fact:
    suite_earlier: >-
      {{ lookup('ansible.builtin.file', suite_state_file) | from_json if suite_state_file is file else {} }}

# A new folder gets a new name on the hosts, so that it never inherits another's runs.
- name: Name the suite on the hosts
  ansible.builtin.set_fact:
    suite_id: >-
      {{ suite_earlier.id | default(now(utc=true, fmt='%Y%m%dT%H%M%S-') ~ '%08x' | format(4294967296 | random)) }}

- name: Pack the files
  ansible.builtin.shell:
    cmd: |
      set -e
      mkdir -p {{ suite_out_dir | quote }}
      cd {{ suite_out_dir | quote }}
      tar --create --file=inputs.part --dereference --hard-dereference --sort=name --mtime=@0 \
        --owner=0 --group=0 --numeric-owner --mode=u=rwX,go=rX --directory=/ \
        {{ suite_plan.files | map('regex_replace', '^/', './') | map('quote') | join(' ') }}
      sum=$(sha256sum <inputs.part | cut -d ' ' -f 1)
      case {{ suite_earlier.inputs.sha256 | default('') | quote }} in
        '' | "$sum") mv inputs.part inputs.tar ;;
        *) rm inputs.part ;;
      esac
      echo "$sum"
  register: suite_packed
  changed_when: not suite_earlier

- name: Note all that decides the results
  ansible.builtin.set_fact:
    suite_inputs:
      version: "{{ suite_version.stdout }}"
      arguments: "{{ suite_plan.arguments }}"
      sha256: "{{ suite_packed.stdout }}"

- name: Refuse to mix results from changed inputs
  ansible.builtin.assert:
    that: suite_earlier.inputs | default(suite_inputs) == suite_inputs
    fail_msg: >-
      {{ suite_out }} holds results from other files, other arguments or another testbed.
      Set suite_out to a new folder, or remove this one.
    quiet: true
