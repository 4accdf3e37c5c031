"""Networks across a reboot, and under the guest's newer kernel and programs. The guest itself has no way out."""

from contextlib import ExitStack, closing

from tests.support import artifacts, outside
from tests.support.members import PROXY, get, serving
from tests.support.node import USER, wait_until
from tests.support.stores import Store


def test_a_proxy_serves_two_other_members_again_after_a_reboot(guest):
    guest.write(artifacts.busybox_tarball(), artifacts.busybox_tarball().read_bytes())
    with ExitStack() as stack:
        stores = [stack.enter_context(closing(Store(guest, user))) for user in ("root", USER)]
        members = {"networks": ["site"], "autostart": True}
        for store in stores:
            store.do("network", name="site")
            store.start(name="proxy", command=PROXY, network="private", outbound=[outside.NAME], **members)
            for name in ("web1", "web2"):
                store.start(name=name, command=serving(name), **members)

        def serves(store):
            return all(get(store, "web1", f"proxy/cgi-bin/from/{name}") == name for name in ("web1", "web2"))

        def addresses():
            return [store.do("network", name="site")["network"]["members"] for store in stores]

        wait_until(lambda: all(map(serves, stores)), 120)
        before = addresses()
        guest.reboot()
        wait_until(lambda: all(map(serves, stores)), 600)
        assert addresses() == before
        for store in stores:
            assert get(store, "proxy", "denied.test") == ""
            assert store.info("proxy")["refused"] == ["denied.test"]
