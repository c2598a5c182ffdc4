"""Lets a worker notice that its import has been stopped, changed or taken on by another."""

from app.domain.operations import lock
from app.features.imports.models import Import


class Overtaken(Exception):
    """The batch in hand is no longer wanted. Raising this rolls it back."""


class Place:
    """Where a worker has left an import. Each batch must find it there, so none is done twice.

    Ask under the organization's lock, once the import has been read again.
    """

    def __init__(self, job: Import) -> None:
        self._job = job
        self._id = job.id
        self._left_at = self._present()

    def is_held(self) -> bool:
        return self._present() == self._left_at

    def require(self) -> None:
        # Each refresh of an expired row adds the guards' filters to its next refresh once more.
        # Over thousands of batches, those statements would fill the memory. A query starts afresh.
        if lock(Import, self._id) is None or not self.is_held():
            raise Overtaken

    def move_on(self) -> None:
        """Take note of the progress that this worker has just recorded."""
        self._left_at = self._present()

    def _present(self) -> tuple[object, ...]:
        job = self._job
        return (job.status, job.run, job.reached, job.undo_before)
