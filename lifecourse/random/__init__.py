"""R's default random stream: after the same seed, the same numbers.

`set_seed` and `stream` reach the one stream that every simulator shares. Compiled code draws from it by passing
``stream().state`` to `unif_rand`, `norm_rand`, `exp_rand`, `unif_index` or `weighted_index`.
"""

from lifecourse.random.choosing import unif_index, weighted_index
from lifecourse.random.generator import exp_rand, norm_rand, unif_rand
from lifecourse.random.streams import RStream, set_seed, stream

__all__ = ["RStream", "exp_rand", "norm_rand", "set_seed", "stream", "unif_index", "unif_rand", "weighted_index"]
