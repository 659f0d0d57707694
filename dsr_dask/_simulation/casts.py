"""Integer casts for compiled code. They are typed as Any, so that their results pass for int.

An index is cast to `u64` so that Numba omits its test for a negative one. A literal is cast to
`i64` so that Numba does not compile the function that takes it a second time.
"""

from typing import Any

import numpy as np

u64: Any = np.uint64
i64: Any = np.int64
