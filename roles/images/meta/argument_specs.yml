---
argument_specs:
  main:
    short_description: Deploy sandbox images, and build them from distribution packages
    version_added: 0.1.0
    description:
      - Runs M(cordon.linux.image) for each of a list of images, as the user that the play runs as.
      - An image may instead be built from Debian or Ubuntu packages with mmdebstrap, which needs no registry.
    author: The Cordon maintainers
    options:
      images_list:
        description: The images, in order.
        type: list
        elements: dict
        default: []
        options:
          name:
            description: The image's name on the node.
            type: str
            required: true
          state:
            description: See O(cordon.linux.image#module:state).
            type: str
            choices: [present, absent]
          src:
            description: See O(cordon.linux.image#module:src).
            type: str
          remote_src:
            description: See O(cordon.linux.image#module:remote_src).
            type: bool
          checksum:
            description: See O(cordon.linux.image#module:checksum).
            type: str
          reference:
            description: See O(cordon.linux.image#module:reference).
            type: str
          username:
            description: See O(cordon.linux.image#module:username).
            type: str
          password:
            description: See O(cordon.linux.image#module:password).
            type: str
          validate_certs:
            description: See O(cordon.linux.image#module:validate_certs).
            type: bool
          ca_path:
            description: See O(cordon.linux.image#module:ca_path).
            type: str
          from_sandbox:
            description: See O(cordon.linux.image#module:from_sandbox).
            type: str
          config:
            description: See O(cordon.linux.image#module:config).
            type: dict
            version_added: 0.4.0
          push:
            description: See O(cordon.linux.image#module:push).
            type: str
            version_added: 0.4.0
          push_from:
            description: See O(cordon.linux.image#module:push_from).
            type: str
            choices: [node, controller]
            version_added: 0.4.0
          dest:
            description: See O(cordon.linux.image#module:dest).
            type: str
          max_size:
            description: See O(cordon.linux.image#module:max_size).
            type: str
          max_entries:
            description: See O(cordon.linux.image#module:max_entries).
            type: int
          mmdebstrap:
            description:
              - Build the image from packages, in place of O(images_list[].src). It is built again when this changes.
            type: dict
            options:
              suite:
                description: The release, such as V(trixie) or V(noble).
                type: str
                required: true
              packages:
                description: Packages to add to the variant. Defaults to C(python3), which Ansible's modules need.
                type: list
                elements: str
              variant:
                description: The base set of packages, as mmdebstrap names it. Defaults to V(apt).
                type: str
              components:
                description: The archive's components, such as V(main) and V(universe).
                type: list
                elements: str
              mirrors:
                description:
                  - URLs or C(sources.list) lines. Defaults to Debian's own archive, so Ubuntu needs them.
                  - They appear on mmdebstrap's command line and stay in the image, so put no password in them.
                type: list
                elements: str
              extra_args:
                description: More arguments for mmdebstrap, such as C(--keyring=PATH) or C(--architectures=arm64).
                type: list
                elements: str
              revision:
                description: Any text. Change it to build again, with the packages of that day.
                type: str
      images_build_on:
        description:
          - Where mmdebstrap runs, as root or as a user with subordinate IDs.
          - V(node) installs it there if it is missing, with C(become).
          - V(controller) builds once for all nodes, for the controller's architecture, and needs it installed.
        type: str
        choices: [node, controller]
        default: node
      images_build_dir:
        description: The folder, on the machine that builds, that keeps the built archives.
        type: str
        default: ~/.cache/cordon/images
      images_state_dir:
        description: See O(cordon.linux.image#module:state_dir).
        type: str
