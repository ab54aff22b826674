"""The freeway game as PettingZoo and batched environments."""

from .aec import aec_env
from .batched import BatchedFreewayEnv
from .discrete import DiscreteActions
from .parallel import FreewayEnv

__all__ = ["BatchedFreewayEnv", "DiscreteActions", "FreewayEnv", "aec_env"]
