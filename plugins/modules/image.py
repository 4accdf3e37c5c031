#!/usr/bin/python
# GNU General Public License v3.0 or later (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: image
short_description: Deploy, save, export, push or remove a sandbox image
version_added: 0.1.0
description:
  - Puts an image into the node's store under a name, from which M(cordon.linux.sandbox) starts sandboxes.
  - The controller fetches and hashes a source once for all nodes, and sends each only the layers that it lacks.
  - Replacing an image leaves its sandboxes on the earlier one. If a deployment fails, the earlier image stays.
options:
  name:
    description:
      - The image's name on the node, of ASCII letters, digits, C(.), C(_) and C(-). The image V(host) is built in, and
        cannot be replaced, exported or removed.
    type: str
    required: true
  state:
    description:
      - With V(present) and neither O(src) nor O(from_sandbox), the image has to exist already.
      - V(absent) also removes the layers that only this image has. It fails while a sandbox uses the image.
    type: str
    choices: [present, absent]
    default: present
  src:
    description:
      - A directory or a tar archive that holds a root filesystem, an OCI layout, or the output of C(docker save) or
        C(skopeo copy). Archives may be compressed with gzip, bzip2, xz or zstd. A relative path is looked up as by
        M(ansible.builtin.copy).
      - If a directory holds a root filesystem, the files of the user who reads it become root's in the image. Nothing
        may be mounted below that directory.
      - Or an C(http://) or C(https://) URL of such an archive, which needs O(checksum).
      - Or C(docker://) and the name of an image in a registry, with a tag or a digest.
    type: str
  remote_src:
    description: Whether the node reads or fetches O(src), rather than the controller. If the controller does, the
      credentials stay there, and its own proxy variables apply.
    type: bool
    default: false
  checksum:
    description:
      - The checksum that the file or download must have, as C(sha256:) or C(sha512:) and hexadecimal digits.
        The line that C(sha256sum) prints for the file will also do.
      - A URL counts as unchanged if the image already came from one with this checksum.
    type: str
  reference:
    description: Which image to take from an archive or layout that holds several, by name, tag or digest.
    type: str
  username:
    description:
      - The user for a registry, or for a URL with basic authentication.
      - Without it, a registry is reached with the credentials of C(skopeo login) or C(docker login).
      - It applies to O(src) and to O(push), so with it the two cannot name different servers.
    type: str
  password:
    description: The password or token of O(username).
    type: str
  validate_certs:
    description: Whether the server's certificate has to be trusted. V(false) also allows a registry without TLS.
    type: bool
    default: true
  ca_path:
    description: A PEM file with the authority of the server's certificate, on the machine that talks to it.
    type: path
  from_sandbox:
    description:
      - Save this sandbox's files as the image. It may be running. Volumes and tmpfs mounts are left out, so a sandbox
        with the V(app) profile has nothing to save. A sandbox of the image V(host) cannot be saved.
      - The new image has the layers and configuration of the sandbox's image, and one more layer.
      - Saving again is a change only if a file's content, owner, mode, attributes or time has changed. The times of
        folders do not count.
    type: str
  config:
    description:
      - Settings to lay over those of the source. Without O(src) and O(from_sandbox), they amend the stored image.
      - An empty value removes the source's setting.
    type: dict
    version_added: 0.4.0
    suboptions:
      cmd:
        description: The command, or the entry point's arguments, as a list or as a line that is split into words. A
          sandbox runs it with O(cordon.linux.sandbox#module:use_entrypoint=true).
        type: raw
      entrypoint:
        description: The words that come before O(config.cmd). As in a Dockerfile, this drops the source's C(Cmd).
        type: raw
      env:
        description: Variables to add. One whose value is null is removed. Anyone who has the image can read them.
        type: dict
      user:
        description: Who runs the command, as a name or a UID, and then C(:group) if you like.
        type: str
      workdir:
        description: The command's working folder.
        type: str
      labels:
        description: Labels to add. One whose value is null is removed.
        type: dict
      ports:
        description: Ports to add to those that the image says it listens on, such as V(8080) or V(53/udp). Only
          O(cordon.linux.sandbox#module:ports) publishes one.
        type: list
        elements: raw
      healthcheck:
        description: The default for O(cordon.linux.sandbox#module:healthcheck), which describes the keys.
        type: dict
        suboptions:
          test: {description: The command., type: raw}
          interval: {description: The time between two checks., type: str}
          timeout: {description: The time that one check may take., type: str}
          retries: {description: How many failures in a row make it unhealthy., type: int}
          start_period: {description: The time after the start in which no failure counts., type: str}
  push:
    description:
      - Also send the image to a registry, under a name such as V(docker://registry.example.com/team/app:1.4). It goes
        in the OCI format, and takes the place of whatever had that tag.
      - If the tag has the same layers and configuration already, nothing is sent, and that is no change.
    type: str
    version_added: 0.4.0
  push_from:
    description: Which machine runs skopeo for O(push), with its own logins. With V(controller), the controller fetches
      the layers from the node, and the credentials stay on the controller.
    type: str
    choices: [node, controller]
    default: node
    version_added: 0.4.0
  dest:
    description:
      - Also write the image to this file on the node, as an OCI archive with uncompressed layers, which C(podman load)
        reads.
      - Only its owner can read the file. If an export is killed, it leaves a hidden file C(.cordon-export.*) beside it,
        which the next export removes.
      - The format cannot hold a file whose name starts with C(.wh.), so such a file fails the export.
    type: path
  max_size:
    description: The most that the image's files, or its archive, may add up to, such as V(500M) or V(200G).
    type: bytes
    default: 64G
  max_entries:
    description: The most files, folders and links that the image's layers may hold in all.
    type: int
    default: 2000000
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
    details:
      It reads or fetches the source to compare it, and unpacks nothing, so it misses damage inside a layer.
      It pulls nothing from a registry, so it applies no signature policy. If the sandbox, the image, the node's file
      or the registry's tag that it needs does not exist, it warns, and assumes that an earlier task makes it.
  diff_mode:
    support: full
  idempotent:
    support: full
requirements:
  - skopeo, for C(docker://), on the machine that fetches or pushes the image
  - zstd, for data compressed with it, on the node and on the machine that reads O(src)
notes:
  - C(async) needs O(remote_src=true), unless there is no O(src), and O(push_from=node).
  - Running the task again for an unchanged image costs little. A URL, or a registry's image that is named by its
    digest, is not fetched at all. For a tag, only the image's manifest and configuration are. A file or a directory is
    read, but not sent.
  - An image keeps its C(Env), C(User), C(WorkingDir), C(Entrypoint), C(Cmd), C(StopSignal), C(Labels), C(ExposedPorts)
    and C(Healthcheck). Its files keep their
    owners, modes, times, hard and symbolic links, file capabilities, C(user.*) attributes, and ACLs that are stored as
    extended attributes. FIFOs are kept, and sparse files stay sparse. Device nodes, sockets, security labels,
    overlayfs's own attributes and attestations are left out.
  - The limits are 128 layers, 16,384 bytes for a path, 1 MiB for a file's extended headers, 4 MiB for a manifest, index
    or configuration, and 128 MiB for the window of xz or zstd data.
  - From an image for several architectures, each node gets its own. An image that exists only for another architecture
    is deployed with a warning.
  - Images share a layer on the node when they have it on top of the same lower layers.
  - When a name gets a different image from a registry, the controller pulls that image whole. With O(remote_src), the
    node pulls the layers that it lacks, and at least the top one, since skopeo checks signatures only during a pull.
  - A download fails if a web server is silent for one minute, or a registry for five. Credentials appear on no command
    line, and do not follow a redirect.
  - The controller keeps what it has fetched under Ansible's C(local_tmp) until the run ends, and a node needs room for
    the layers under C(remote_tmp).
seealso:
  - module: cordon.linux.image_info
  - module: cordon.linux.prune
  - module: cordon.linux.sandbox
author: The Cordon maintainers
"""

EXAMPLES = r"""
- name: Deploy a root filesystem from the controller
  cordon.linux.image:
    name: debian
    src: files/debian.tar.gz

- name: Deploy an image from a private registry
  cordon.linux.image:
    name: app
    src: docker://registry.example.com/team/app:1.4
    username: deploy
    password: "{{ registry_token }}"

- name: Let each node download an archive
  cordon.linux.image:
    name: tools
    src: https://files.example.com/tools.tar.zst
    checksum: "sha256:{{ tools_sha256 }}"
    remote_src: true

- name: Save a sandbox as an image, and export it
  cordon.linux.image:
    name: toolchain
    from_sandbox: build
    dest: /srv/toolchain.tar

- name: Save a sandbox as a service's image, and push it with the controller's login
  cordon.linux.image:
    name: app
    from_sandbox: build
    config:
      cmd: [/srv/app/serve, --port, "8080"]
      user: app
      ports: [8080]
    push: docker://registry.example.com/team/app:1.4
    push_from: controller

- name: Remove an image
  cordon.linux.image:
    name: tools
    state: absent
"""

RETURN = r"""
image:
  description: The image, as M(cordon.linux.image_info) describes each of RV(cordon.linux.image_info#module:images).
  returned: when O(state=present)
  type: dict
  sample:
    name: debian
    id: 5d41c0e1b7a2
    layers: [9f2b6c07d3e8]
    config: {Cmd: [bash]}
    architecture: amd64
    source: files/debian.tar.gz
    flattened: false
    size: 231211008
    sandboxes: [build]
digest:
  description: The digest of the image in the registry, or null if check mode finds that the registry lacks it.
  returned: with O(push)
  type: str
  sample: "sha256:0b6c1ae4"
  version_added: 0.4.0
pinned:
  description: The image's name in the registry with that digest for a tag, which can be another task's O(src).
  returned: with O(push)
  type: str
  sample: "docker://registry.example.com/team/app@sha256:0b6c1ae4"
  version_added: 0.4.0
transferred:
  description: The bytes of layers that the controller sent to the node.
  returned: when the controller reads O(src)
  type: int
  sample: 0
"""


from ..module_utils._images import options
from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_from_program


def main() -> None:
    argument_spec = {**options.OPTIONS, **STORE_OPTIONS}
    module = ActionsModule(argument_spec, ["_delivery", "_piece"], supports_check_mode=True, **options.RULES)
    run_from_program(module, "image")


if __name__ == "__main__":
    main()
