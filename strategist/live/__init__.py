"""The estimator and the re-plan trigger of a receding-horizon controller: messages in, plans out.

Start at `advisor.py`. Its `pipeline.py` passes each message through `ingest` and `estimation`, and
when `trigger.py` fires it gives the planner the state estimate as its initial condition.
"""
