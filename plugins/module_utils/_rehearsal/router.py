"""What a clone's router does beyond an ordinary sandbox's."""

from __future__ import annotations

from .._networks import addresses, firewall

_RULES = f"""
table ip rehearsal {{
    chain leaving {{
        type filter hook postrouting priority 0;
        oifname "{addresses.UPLINK_DEVICE}" iifname "{addresses.INNER_DEVICE}*" ct state new \\
            log prefix "{firewall.PASSED}" group {firewall.LOG_GROUP} snaplen 64 queue-threshold 1
    }}
}}
"""


def rules() -> str:
    return _RULES
