import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from velproj import StoreError
from velproj.store.claim import Claim, live_claims
from velproj.store.objects import Objects

HOLD = """
import sys, time
from velproj.store.claim import Claim
from velproj.store.objects import Objects
with Claim(Objects(sys.argv[1], {})):
    print("held", flush=True)
    time.sleep(120)
"""


@pytest.fixture
def objects(tmp_path):
    return Objects(str(tmp_path), {})


def test_a_second_writer_is_refused_until_the_first_dies(objects):
    with subprocess.Popen([sys.executable, "-c", HOLD, objects.url], stdout=subprocess.PIPE) as holder:
        try:
            assert holder.stdout.readline() == b"held\n"
            with (
                pytest.raises(StoreError, match=f"another run is writing.*process {holder.pid}"),
                Claim(objects),
            ):
                pass
        finally:
            holder.kill()
    with Claim(objects):
        assert len(objects.names("_velproj/claims")) == 1
    assert objects.names("_velproj/claims") == []


def test_a_claim_from_another_host_holds_until_it_expires(objects):
    claim = {
        "host": "elsewhere",
        "process_table": "",
        "pid": 2**22 + 1,
        "started": 0,
        "expires": time.time() + 100,
    }
    objects.put_json("_velproj/claims/theirs.json", claim)
    with pytest.raises(StoreError, match="on elsewhere"), Claim(objects):
        pass
    objects.put_json("_velproj/claims/theirs.json", claim | {"expires": time.time() - 1})
    with Claim(objects):
        assert [holder["host"] != "elsewhere" for holder in live_claims(objects)] == [True]


def test_writers_that_start_together_never_overlap(objects):
    inside, crowd = [], []

    def write(number):
        try:
            with Claim(objects):
                inside.append(number)
                time.sleep(0.05)
                crowd.append(len(inside))
                inside.remove(number)
        except StoreError:
            pass

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(write, range(24)))
    assert set(crowd) == {1}


def wait_for(condition):
    for _ in range(600):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("it never happened")


def test_a_claim_is_renewed_and_its_loss_is_noticed(objects):
    with Claim(objects, lease=5) as claim:
        first = live_claims(objects)[0]["expires"]
        wait_for(lambda: live_claims(objects)[0]["expires"] > first)
        claim.check()
        objects.delete_folder("_velproj/claims")
        wait_for(lambda: not claim._renewer.is_alive())
        with pytest.raises(StoreError, match="lapsed"):
            claim.check()
