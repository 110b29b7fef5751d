"""The limits that can follow any weighting. To add one, write a file here and add its class to `Limit`."""

from engine.rules.limits.cap import Cap
from engine.rules.limits.concentration import Concentration
from engine.rules.limits.floor import Floor
from engine.rules.limits.group_cap import GroupCap

Limit = Cap | Floor | GroupCap | Concentration
