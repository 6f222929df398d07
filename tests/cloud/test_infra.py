"""Without a container engine: the files are linted, validated, and checked against their programs."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import PurePosixPath

import dask
import httpx
import kubernetes_validate
import pytest
import s3fs
import yaml
from distributed import Client, Event, LocalCluster

from infra.processes import ServiceError, launch, program, take_port
from infra.register import PROJECT, create_bucket
from infra.s3 import s3_service
from tests.optional import needs

DOCKERFILE = (PROJECT / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((PROJECT / "infra/compose.yaml").read_text())
KUSTOMIZATION = yaml.safe_load((PROJECT / "infra/kubernetes/kustomization.yaml").read_text())
MANIFESTS = {
    manifest["kind"]: manifest
    for name in KUSTOMIZATION["resources"]
    for manifest in yaml.safe_load_all((PROJECT / "infra/kubernetes" / name).read_text())
}
CLUSTER = MANIFESTS["DaskCluster"]["spec"]
PODS = [
    CLUSTER["scheduler"]["spec"],
    CLUSTER["worker"]["spec"],
    MANIFESTS["Deployment"]["spec"]["template"]["spec"],
]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **{"cwd": PROJECT, **options})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def containers(pod):
    return pod.get("initContainers", []) + pod["containers"]


def test_the_dockerfile_passes_hadolint():
    needs("hadolint")
    run(program("hadolint"), "--failure-threshold=style", "Dockerfile")


def test_the_image_is_sent_all_that_it_copies_and_is_not_root():
    allowed = [
        line[1:] for line in (PROJECT / ".dockerignore").read_text().splitlines() if line.startswith("!")
    ]
    for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.M):
        for source in line.split()[:-1]:
            assert (PROJECT / source).exists(), source
            assert any(source in (entry, str(PurePosixPath(entry).parent)) for entry in allowed), source
    user = re.search(r"^USER (\d+)", DOCKERFILE, re.M)
    assert {pod["securityContext"]["runAsUser"] for pod in PODS} == {int(user[1])} != {0}
    assert user.start() < DOCKERFILE.index("velproj.demo.warm")


def test_the_images_numba_cache_is_not_tied_to_the_builders_processor(tmp_path):
    """Numba files a kernel under the processor's name and features, and neither may be this host's own."""
    features = re.search(r'NUMBA_CPU_FEATURES="(.*)"', DOCKERFILE)[1]
    name = re.search(r"^ARG CPU=(\S+)", DOCKERFILE, re.M)[1]
    script = (
        "from numba.core.registry import cpu_target as t; print(t.target_context.codegen().magic_tuple()[1:])"
    )
    printed = run(
        sys.executable,
        "-c",
        script,
        env=os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features},
    )
    assert "('x86-64-v3', '')" in printed


def test_the_compose_file_fits_the_compose_specification():
    run(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", "infra/compose.yaml")


def test_compose_publishes_only_on_loopback_and_holds_no_password():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert len(ports) == 4 and all(port.startswith("127.0.0.1:") for port in ports)
    for service in COMPOSE["services"].values():
        for key, value in service["environment"].items():
            if re.search("KEY|SECRET|PASSWORD|TOKEN", key):
                assert re.fullmatch(r"\$\{\w+:\?.*\}", value), key  # required, with no default
    assert "-master.telemetry=false" in COMPOSE["services"]["s3"]["command"]


def test_every_flag_is_known_to_the_program_that_gets_it(tmp_path):
    commands = [service["command"] for service in COMPOSE["services"].values()]
    commands += [container["args"] for pod in PODS for container in containers(pod)]
    flags = {}
    for command in commands:
        command = ["weed", *command] if command[0] == "server" else command
        words = 2 if command[0] in ("weed", "dask") else 3
        given = {word.split("=")[0] for word in command[words:] if word.startswith("-")}
        flags.setdefault(tuple(command[:words]), set()).update(given)
    environment = os.environ | {"COLUMNS": "300", "PREFECT_HOME": str(tmp_path)}
    for (name, *words), given in flags.items():
        asking = [program(name), *words, "-h" if name == "weed" else "--help"]
        printed = subprocess.run(asking, capture_output=True, text=True, cwd=PROJECT, env=environment)
        known = set(re.findall(r"--?[\w.-]+", printed.stdout + printed.stderr))
        assert given <= known, shlex.join(asking)


def test_the_manifests_fit_the_kubernetes_schemas():
    """The Dask operator's own kinds have no schema here, so the pods and the service in them are checked."""
    built_in = [manifest for manifest in MANIFESTS.values() if "dask.org" not in manifest["apiVersion"]]
    inner = [("Pod", PODS[0]), ("Pod", PODS[1]), ("Service", CLUSTER["scheduler"]["service"])]
    built_in += [
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": "inner"}, "spec": spec}
        for kind, spec in inner
    ]
    assert len(built_in) == 8
    for manifest in built_in:
        kubernetes_validate.validate(manifest, "1.33", strict=True)
    misspelt = json.loads(json.dumps(MANIFESTS["Deployment"]).replace("envFrom", "envForm"))
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, "1.33", strict=True)


def test_the_manifests_refer_to_each_other_by_the_right_names():
    name, scaling = MANIFESTS["DaskCluster"]["metadata"]["name"], MANIFESTS["DaskAutoscaler"]["spec"]
    assert scaling["cluster"] == CLUSTER["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == name
    assert 1 <= scaling["minimum"] < scaling["maximum"]
    assert MANIFESTS["ConfigMap"]["data"]["VELPROJ_SCHEDULER"] == f"tcp://{name}-scheduler:8786"
    assert {container["image"] for pod in PODS for container in containers(pod)} == {
        KUSTOMIZATION["images"][0]["name"]
    }
    files = {path.name for path in (PROJECT / "infra/kubernetes").iterdir()}
    assert files == {"kustomization.yaml", *KUSTOMIZATION["resources"]}


def test_a_port_in_use_is_refused_plainly():
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(ServiceError, match="is in use"):
        take_port(server.getsockname()[1])


def test_a_service_that_dies_while_starting_shows_its_log(tmp_path):
    command = [sys.executable, "-c", "raise SystemExit('no room')"]
    with (
        launch("doomed", command, tmp_path) as service,
        pytest.raises(ServiceError, match=r"(?s)status 1.*no room"),
    ):
        service.wait_until(lambda: False)


def test_the_s3_server_keeps_its_data_across_a_restart_and_asks_for_its_keys(tmp_path):
    """With the environment that Compose gives it, whose signing key guards the gRPC ports."""
    secret = os.urandom(20).hex()
    environment = dict.fromkeys(COMPOSE["services"]["s3"]["environment"], secret)
    keys = {"key": secret, "secret": secret}
    contents = {f"kept/{size}": os.urandom(size) for size in (1, 1000, 100_000, 5_000_000)}
    with s3_service(tmp_path, environment=environment) as (endpoint, service):
        assert "admin Bearer token required" in service.log.read_text()
        create_bucket("kept", endpoint_url=endpoint, **keys)
        s3fs.S3FileSystem(endpoint_url=endpoint, **keys).pipe(contents)
    with s3_service(tmp_path, environment=environment, grace_seconds=0) as (endpoint, _):
        create_bucket("kept", endpoint_url=endpoint, **keys)
        filesystem = s3fs.S3FileSystem(endpoint_url=endpoint, **keys)
        contents["kept/later"] = os.urandom(100_000)
        filesystem.pipe_file("kept/later", contents["kept/later"])
        assert filesystem.cat(list(contents)) == contents
        assert httpx.get(f"{endpoint}/kept/1", trust_env=False).status_code == httpx.codes.FORBIDDEN


def test_the_scheduler_on_kubernetes_gives_the_operator_an_idle_worker_to_delete():
    [container] = CLUSTER["scheduler"]["spec"]["containers"]
    settings = dask.config.collect_env({entry["name"]: entry["value"] for entry in container["env"]})
    routes = "distributed.scheduler.http.routes"
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        dask.config.set({routes: dask.config.get(routes, config=settings)}),
        LocalCluster(n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        httpx.Client(base_url=cluster.dashboard_link.removesuffix("/status"), trust_env=False) as api,
    ):
        started, finish = Event(client=client), Event(client=client)
        busy = client.submit(lambda: started.set() or finish.wait(), workers=[cluster.workers[1].address])
        started.wait()
        try:
            retired = api.post("/api/v1/retire_workers", json={"n": 1}, timeout=60).raise_for_status().json()
        finally:
            finish.set()
        assert [worker["name"] for worker in retired.values()] == [0] and busy.result()
        assert api.get(container["readinessProbe"]["httpGet"]["path"]).is_success
