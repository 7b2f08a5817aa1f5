import psutil
import pytest

from strategist.live.advisor import LiveAdvisor
from strategist.model.errors import SolverError
from strategist.service.worker import Worker
from telemetry.messages.inbound import Telemetry
from tests.support.feeds import sample


async def test_the_worker_outlasts_a_bad_question_a_crash_and_a_hang(race, library):
    advisor = LiveAdvisor(race, library, "dp")
    advisor.accept(Telemetry(**sample(500)))
    request, worker = advisor.request(), Worker(race, library, "dp")
    try:
        with pytest.raises(SolverError, match="failed"):
            await worker.solve(None)
        assert worker.ready
        first = await worker.solve(request)

        worker.process.kill()
        worker.process.wait()
        again = await worker.solve(request)
        assert (again.t_s, again.stints) == (500, first.stints)

        hung, worker.timeout_s = worker.process, 0.1
        # In a virtual environment on Windows, Python is the child of a launcher.
        for process in (parent := psutil.Process(hung.pid), *parent.children()):
            process.suspend()
        with pytest.raises(SolverError, match="no answer"):
            await worker.solve(request)
        assert hung.poll() is not None
    finally:
        worker.stop()
