"""The plan for the router of a sandbox that has `networks` or `outbound`."""

from __future__ import annotations

import grp
import os
import pwd
from ipaddress import IPv4Network
from itertools import combinations

from ..._errors import CordonError
from ..._keeper.stage import STAGE
from ..._kernel import processes
from ..._networks import addresses, allowlist, catalog, firewall, node_facts, resolver
from ..._store.store import Store
from ..spec.spec import Spec
from .inputs import Inputs
from .layout import Layout, attributes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..._keeper import shapes
    from ..._store.ids import IdMap

_INSTALL = "Install {}, for example with the role cordon.linux.host and host_features: [networks, outbound]."
GIVEN_NAMES = "router/given.hosts"
_RULES_FILE = "router/rules.nft"


def add(layout: Layout, store: Store, inputs: Inputs) -> shapes.Router:
    """This also gives the sandbox its addresses."""
    spec = inputs.spec
    dnsmasq = _program("dnsmasq", "dnsmasq-base (Debian, Ubuntu) or dnsmasq (Fedora, RHEL)")
    nft = _program("nft", "nftables") if spec.network == "private" else None
    search = node_facts.search_domains()
    allowed, host_records = None, []
    if spec.outbound is not None:
        layout.warnings += allowlist.doubts(spec.outbound)
        allowed = resolver.with_search_domains([allowlist.parse(each) for each in spec.outbound], search)
        known = resolver.from_nodes_hosts(allowed)
        allowed += [entry for _, entry in known]
        host_records = sorted({f"--host-record={name},{entry.host}" for name, entry in known})

    links = join(store, inputs.name, spec, inputs.one_shot) or [_private_link()]
    hosts_files = [_share_names(layout, each["network"]) for each in links if each["network"]]
    if inputs.given.router_names is not None:
        layout.file(GIVEN_NAMES, inputs.given.router_names)
        host_records.append(f"--addn-hosts={STAGE}/{GIVEN_NAMES}")
    if nft:
        published = sorted({(each.protocol, each.port) for each in spec.ports})
        rules = firewall.rules([each["address"] for each in links], published, allowed)
        layout.file(_RULES_FILE, rules + inputs.given.router_rules)
    return {
        "sandbox": inputs.name,
        "links": links,
        "firewall": [nft, "--file", f"{STAGE}/{_RULES_FILE}"] if nft else None,
        "resolver": [
            dnsmasq,
            *resolver.arguments(hosts_files, allowed if nft else []),
            *host_records,
            *_account(inputs.identity.outer),
            *([] if allowed is None else ["--log-queries"]),
        ],
        "ports_by_host": resolver.ports_by_host(allowed or []),
        "lists_refusals": allowed is not None,
        "search_domains": search,
    }


def join(store: Store, sandbox: str, spec: Spec, one_shot: bool = False) -> list[shapes.Link]:
    """A one-shot run is known only by its aliases."""
    check(store, sandbox, spec)
    links: list[shapes.Link] = []
    for name, address, aliases in spec.networks:
        own = [] if one_shot else [sandbox.lower(), spec.hostname.lower()]
        network = catalog.join(store, name, sandbox, address, list(dict.fromkeys([*own, *aliases])))
        links.append(
            {
                "network": os.path.realpath(catalog.folder(store, name)),
                "address": network["members"][sandbox]["address"],
                "subnet": network["subnet"],
                "gateway": network["gateway"],
            }
        )
    return links


def check(store: Store, sandbox: str, spec: Spec) -> None:
    """Fail as join() would, and change nothing."""
    subnets = {}
    for name, address, _ in spec.networks:
        network = catalog.resolve(store, name)
        catalog.choose_address(name, network, sandbox, address)
        subnets[name] = IPv4Network(network["subnet"])
    for one, other in combinations(subnets, 2):
        if subnets[one].overlaps(subnets[other]):
            cause = f"The subnets of the networks {one!r} and {other!r} overlap."
            raise CordonError(cause, "Join only one of them, or change a subnet.")


def _private_link() -> shapes.Link:
    """The addresses that a private network has without a router."""
    prefix = addresses.PRIVATE
    return {"network": "", "address": f"{prefix}.100", "subnet": f"{prefix}.0/24", "gateway": f"{prefix}.2"}


def _share_names(layout: Layout, network_folder: str) -> str:
    path = f"router/{os.path.basename(network_folder)}.names"
    layout.bind(f"{network_folder}/{catalog.NAMES_FOLDER}", path, attributes(read_only=True))
    return f"{STAGE}/{path}/{catalog.HOSTS_FILE}"


def _account(outer: IdMap) -> list[str]:
    """Where the sandbox's IDs reach that far, dnsmasq becomes their nobody, and so never the ordinary user."""
    try:
        nobody = pwd.getpwnam("nobody")
        pairs = zip((nobody.pw_uid, nobody.pw_gid), outer)
        if all(any(first <= number < first + count for first, _, count in rows) for number, rows in pairs):
            return ["--user=nobody", f"--group={grp.getgrgid(nobody.pw_gid).gr_name}"]
    except KeyError:
        pass
    return ["--user=root", "--group="]


def _program(name: str, package: str) -> str:
    path = processes.find_program(name)
    if not path:
        raise CordonError(f"This sandbox's router needs {name}, which is not installed.", _INSTALL.format(package))
    return path
