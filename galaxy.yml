---
namespace: cordon
name: linux
version: 0.4.0
readme: README.md
authors:
  - The Cordon maintainers
description: Run ordinary Ansible tasks inside namespace or gVisor sandboxes, over plain SSH, with no daemon.
license:
  - GPL-3.0-or-later
tags: [linux, security, sandbox, containers, gvisor, seccomp]
repository: https://example.org/cordon/linux
build_ignore:
  - ansible_rehearse
  - molecule-cordon
  - ".*"
  - "*.tar.gz"
  - "*__pycache__*"
  - CONTRIBUTING.md
  - Makefile
  - benchmarks
  - molecule
  - pyproject.toml
  - requirements-dev.txt
  - scripts
  - tests
