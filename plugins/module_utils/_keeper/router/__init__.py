"""The router of a sandbox that has `networks` or `outbound`: a network namespace between it and everything else.

    sandbox --veth-- router --veth-- hub --veth-- another member's router
                        |
                        +--tap-- slirp4netns or pasta

Every hop is routed, so members share no Ethernet segment on which one could answer for another.
"""
