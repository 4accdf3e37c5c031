"""Podman on a throwaway node."""

RUN = ["podman", "run", "--runtime=runc", "--network=none", "--ulimit=nofile=1024:1024", "--ulimit=nproc=4096:4096"]


def set_up(node, tarball, image):
    storage = f'[storage]\ndriver = "overlay"\ngraphroot = "{node.new_folder()}"\nrunroot = "/run/containers"\n'
    node.write("/etc/containers/storage.conf", storage)
    node.write("/etc/containers/containers.conf", '[engine]\nruntime = "runc"\nevents_logger = "none"\n')
    node.run(["podman", "import", tarball, image])
