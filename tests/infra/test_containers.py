"""The Dockerfile, the Compose file and the KubeRay manifest, checked without an engine."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import yaml
from dockerfile_parse import DockerfileParser

ROOT = Path(__file__).resolve().parents[2]
INFRA = ROOT / "infra"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
IMAGE = f"ecgswarm:{PROJECT['project']['version']}"
SERVICES = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
CLUSTER = yaml.safe_load((INFRA / "kuberay.yaml").read_text())["spec"]
PODS = [group["template"] for group in (CLUSTER["headGroupSpec"], *CLUSTER["workerGroupSpecs"])]


def read_dockerfile():
    with (INFRA / "Dockerfile").open("rb") as file:
        parser = DockerfileParser(fileobj=file)
        return [(step["instruction"], step["value"]) for step in parser.structure], parser.envs


def test_the_image_gets_all_that_the_wheel_is_built_from():
    steps, _ = read_dockerfile()
    copied = {source for kind, value in steps if kind == "COPY" for source in value.split()[:-1]}
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {"pyproject.toml", PROJECT["project"]["readme"], *wheel["packages"], *wheel["force-include"]}
    assert needed <= copied
    assert all((ROOT / source).exists() for source in copied)
    assert {f"!{source}" for source in copied} <= set((INFRA / "Dockerfile.dockerignore").read_text().split())


def test_the_image_has_the_tested_versions_authentication_and_no_root():
    steps, variables = read_dockerfile()
    last = dict(steps)
    assert last["FROM"].startswith(f"python:{PROJECT['project']['requires-python'].removeprefix('>=')}-")
    assert any("--constraint constraints.txt" in value for kind, value in steps if kind == "RUN")
    assert last["USER"] == str(PODS[0]["spec"]["securityContext"]["runAsUser"]) != "0"
    assert json.loads(last["CMD"])[0] in PROJECT["project"]["scripts"]
    assert variables["RAY_AUTH_MODE"] == "token"
    assert not [name for name in variables if re.search("TOKEN|PASSWORD", name)]


def test_the_compose_file_follows_the_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    checked = subprocess.run([*command, INFRA / "compose.yaml"], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def test_compose_publishes_only_on_loopback():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert sorted(ports) == [f"127.0.0.1:{port}:{port}" for port in (27017, 5000, 8265)]


def test_compose_has_no_default_password():
    secrets = [
        value
        for service in SERVICES.values()
        for name, value in service["environment"].items()
        if re.search("TOKEN|PASSWORD", name)
    ]
    assert len(secrets) == len(SERVICES)
    assert all(re.fullmatch(r"\$\{\w+:\?[^}]+\}", secret) for secret in secrets)


def test_compose_services_fit_together():
    assert {SERVICES[name]["image"] for name in ("head", "node", "mlflow")} == {IMAGE}
    assert {SERVICES[name]["environment"]["RAY_AUTH_MODE"] for name in ("head", "node")} == {"token"}
    backend = SERVICES["mlflow"]["environment"]["MLFLOW_BACKEND_STORE_URI"]
    assert re.fullmatch(r"postgresql\+psycopg2://\w+@postgres/\w+", backend)
    for service in SERVICES.values():
        assert all("healthcheck" in SERVICES[other] for other in service.get("depends_on", {}))


def test_compose_gives_ray_and_mlflow_only_options_that_they_have():
    from mlflow.cli import cli as mlflow
    from ray.scripts.scripts import cli as ray

    commands = [SERVICES[name]["command"] for name in ("head", "node", "mlflow")]
    for program, action, *options in [*commands, SERVICES["head"]["healthcheck"]["test"][1:]]:
        command = {"ray": ray, "mlflow": mlflow}[program].commands[action]
        command.make_context(action, options)  # parses without running; raises at an unknown option


def test_the_kuberay_pods_follow_the_kubernetes_schema():
    for template in PODS:
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}} | template
        kubernetes_validate.validate(pod, "1.33", strict=True)


def test_the_kuberay_cluster_has_the_tested_ray_and_a_token_from_a_secret():
    assert f"ray=={CLUSTER['rayVersion']}" in (ROOT / "constraints.txt").read_text().split()
    assert CLUSTER["headGroupSpec"]["serviceType"] == "ClusterIP"
    for template in PODS:
        (container,) = template["spec"]["containers"]
        variables = {variable["name"]: variable for variable in container["env"]}
        assert container["image"] == IMAGE
        assert variables["RAY_AUTH_MODE"]["value"] == "token"
        assert "secretKeyRef" in variables["RAY_AUTH_TOKEN"]["valueFrom"]


def test_the_kuberay_pods_are_never_restarted_under_autoscaler_v2():
    assert CLUSTER["autoscalerOptions"]["version"] == "v2"
    assert {template["spec"]["restartPolicy"] for template in PODS} == {"Never"}


def test_rays_autoscaler_reads_the_manifest_as_a_bare_head_and_workers_on_demand():
    from ray.autoscaler._private.kuberay.autoscaling_config import _derive_autoscaling_config_from_ray_cr

    manifest = yaml.safe_load((INFRA / "kuberay.yaml").read_text())
    manifest["metadata"]["namespace"] = "default"  # Kubernetes adds this.
    config = _derive_autoscaling_config_from_ray_cr(manifest)
    head, workers = (config["available_node_types"][name] for name in (config["head_node_type"], "nodes"))
    assert head["resources"]["CPU"] == workers["min_workers"] == 0 < workers["max_workers"]
    assert workers["resources"] == {"CPU": 4, "memory": 8 * 2**30}  # A team asks for both.
    assert CLUSTER["enableInTreeAutoscaling"]
    assert CLUSTER["autoscalerOptions"]["env"] == PODS[0]["spec"]["containers"][0]["env"]
