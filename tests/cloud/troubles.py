"""Flows that meet trouble on a real Prefect server, and print what came of it.

They have a process of their own, since Prefect's client leaves threads that outlive the server.
"""

import json
import logging
import os
import threading
import time

import httpx
from prefect import flow, get_client
from prefect.concurrency import _leases
from prefect.flow_engine import run_flow
from prefect.states import Pending

from flows.outcome import reporting
from flows.tasks import run_task, taking_turn
from velproj.core.errors import InputError, UnreachableInput

away, lease_lost = threading.Event(), threading.Event()


class Watch(logging.Handler):
    """Brings the server back only once the run has had to wait for it."""

    def emit(self, record):
        if "lease renewal failed" in record.getMessage():
            lease_lost.set()
        if "Waiting for the Prefect server" in record.getMessage():
            away.clear()


def cut(transport, method):
    send = getattr(transport, method)

    def unless_away(self, request):
        if away.is_set() or request.url.path.endswith("/renew"):
            raise httpx.NetworkError("the server is away")  # as after the client's own retries
        return send(self, request)

    setattr(transport, method, unless_away)


def tries(error):
    count = []

    def fail():
        count.append(1)
        raise error

    try:
        run_task("fail", fail)
    except InputError:
        return len(count)


@flow(name="velproj-holder")
def holder():
    with taking_turn("/held"):
        os.environ["VELPROJ_WAIT_HOURS"] = "0"
        refusal = str(waiter(return_state=True).result(raise_on_failure=False))
        del os.environ["VELPROJ_WAIT_HOURS"]
    counts = [tries(UnreachableInput("503")), tries(InputError("damaged"))]
    return {"refusal": refusal, "tries": counts}


@flow(name="velproj-waiter")
def waiter():
    with taking_turn("/held"):
        pass


@flow(name="velproj-outlasting")
def outlasting():
    while not lease_lost.is_set():
        time.sleep(0.05)
    with reporting("outage"):
        for url in ("/mirror", "/store"):
            with taking_turn(url):
                away.set()
                assert run_task("work", lambda: "done") == "done"


if __name__ == "__main__":
    found = holder.with_options(flow_run_name="first-comer")()
    with get_client(sync_client=True) as client:
        # It has no work pool, so the worker leaves its run alone.
        deployment = client.create_deployment(client.create_flow(outlasting), "here", concurrency_limit=1)
        run = client.create_flow_run_from_deployment(deployment)
        client.set_flow_run_state(run.id, Pending())
        run = client.read_flow_run(run.id)
    assert run.state.state_details.deployment_concurrency_lease_id
    logging.getLogger("prefect").addHandler(Watch())
    _leases._RENEWAL_RETRY_BASE_DELAY = 0.01
    cut(httpx.HTTPTransport, "handle_request")
    cut(httpx.AsyncHTTPTransport, "handle_async_request")
    run_flow(outlasting, flow_run=run, return_type="state")
    print(json.dumps(found | {"outlasting": str(run.id)}))
