"""A learnt φ(x), run in 8 bits, and the log-linear layer that scores it."""

from recog.acoustic.network.log_linear import LogLinear
from recog.acoustic.network.network import Network, NetworkStream
from recog.acoustic.network.weights import Weights

__all__ = ["LogLinear", "Network", "NetworkStream", "Weights"]
