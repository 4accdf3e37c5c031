"""One facet for each kind of state that a task can change. A report lists them in this order, and then the files."""

from .accounts import Accounts
from .firewall import Firewall
from .mounts import Mounts
from .network import Network
from .packages import Packages
from .ports import Ports
from .services import Services
from .sysctls import Sysctls
from .system import System

OF_STATE = (Packages(), Services(), Accounts(), Sysctls(), Firewall(), Network(), Ports(), Mounts(), System())
BY_KEY = {each.key: each for each in OF_STATE}
