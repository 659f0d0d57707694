"""Send large read-only values, such as a network, once to each worker and not with every task.

The driver leaves such a value on Dask's scheduler, and a task holds only its name. A worker fetches
it when it first meets that name, so one that joins late or restarts needs nothing special.
"""

import contextlib
import dataclasses
import functools
import gc
import hashlib
import io
import pickle
import sys
import threading
import uuid
import weakref
from collections.abc import Callable
from typing import Any

import cloudpickle
from distributed import Client, get_worker
from distributed.utils import sync

from dsr_dask._halt import Halted

_LARGE_BYTES = 2**16
# A worker keeps this many values that nothing else refers to.
_MOST_KEPT = 16
# The stages of one call, such as planning and simulating, follow each other sooner than this.
_LINGER_SECONDS = 3.0
_CLOSING_SECONDS = 5.0
_CACHE: Any = type(functools.cache(len))


def _is_large(value: Any) -> bool:
    """Tell whether a value is read-only (a frozen dataclass with a digest) and has large arrays."""
    frozen = getattr(getattr(type(value), "__dataclass_params__", None), "frozen", False)
    if not frozen or not hasattr(value, "digest"):
        return False
    contents = (getattr(value, field.name) for field in dataclasses.fields(value))
    return sum(getattr(content, "nbytes", 0) for content in contents) >= _LARGE_BYTES


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, send: Callable[[Any], tuple[str, str]]) -> None:
        super().__init__(file)
        self._send = send

    def reducer_override(self, value: Any) -> Any:
        return (_fetch, self._send(value)) if _is_large(value) else super().reducer_override(value)


class Sender:
    """Puts the large values of one run on the scheduler, and removes them at its end."""

    def __init__(self, client: Client) -> None:
        self._client, self._run = client, f"dsr-dask-{uuid.uuid4().hex}"
        # By id, since two values may compare equal and still differ.
        self._known: dict[int, tuple[weakref.ref[Any], str]] = {}
        self._sent: set[str] = set()

    def dumps(self, content: Any) -> bytes:
        """Pickle ``content`` with a name in place of each large value. Only workers can load it."""
        file = io.BytesIO()
        _Pickler(file, lambda value: (self._run, self._send(value))).dump(content)
        return file.getvalue()

    def _send(self, value: Any) -> str:
        known = self._known.get(id(value))
        if known and known[0]() is value:
            return known[1]
        content = cloudpickle.dumps(value)
        name = hashlib.sha256(content).hexdigest()
        if name not in self._sent:
            self._sent.add(name)
            self._client.set_metadata(f"{self._run}-{name}", content)
        self._known[id(value)] = weakref.ref(value), name
        return name

    def close(self) -> None:
        """Have the scheduler and the workers release the values."""
        if self._sent and self._client.status == "running":
            # A cluster that does not answer must not hold up the result, or an interrupt.
            with contextlib.suppress(Exception):
                self._client.sync(self._release, callback_timeout=_CLOSING_SECONDS)

    async def _release(self) -> None:
        for name in self._sent:
            await self._client.set_metadata(f"{self._run}-{name}", None)
        await self._client.run(_release_unless_used_again, on_error="ignore")


# A worker's side: one copy of each value for the whole process.
_lock = threading.Lock()
_received: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()


@functools.lru_cache(_MOST_KEPT)
def _kept(name: str) -> Any:
    """Return a received value. The cache keeps the latest ones alive, and counts their uses."""
    return _received[name]


def _fetch(run: str, name: str) -> Any:
    """Return the value of that name on a worker, from the scheduler if it is not here yet."""
    with _lock:
        if (value := _received.get(name)) is None:
            worker, keys = get_worker(), [f"{run}-{name}"]
            content = sync(worker.loop, worker.scheduler.get_metadata, keys=keys, default=None)
            if content is None:
                raise Halted  # The run is over.
            value = _received[name] = pickle.loads(content)
        _kept(name)
        return value


def _release_unless_used_again() -> None:
    timer = threading.Timer(_LINGER_SECONDS, _clear_caches, [_kept.cache_info()])
    timer.daemon = True
    timer.start()


def _clear_caches(uses: object) -> None:
    """Empty the package's bounded caches, unless a value has been used since `uses` was taken.

    Those caches hold the values, and arrays derived from them.
    """
    if _kept.cache_info() != uses:
        return
    for name, module in sys.modules.copy().items():
        for value in list(vars(module).values()) if name.startswith("dsr_dask.") else ():
            # An unbounded cache holds constants, which must stay the same objects.
            if isinstance(value, _CACHE) and value.cache_info().maxsize is not None:
                value.cache_clear()
    gc.collect()
