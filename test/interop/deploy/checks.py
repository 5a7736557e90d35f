"""Runs the named function on the JSON of standard input, and prints its result as JSON."""

import json
import sys
from pathlib import Path


def validate(request):
    import kubernetes_validate

    faults = []
    distinct = {json.dumps(manifest, sort_keys=True): manifest for manifest in request["manifests"]}
    for version in request["versions"]:
        for manifest in distinct.values():
            try:
                kubernetes_validate.validate(manifest, version, strict=True)
            except kubernetes_validate.ValidationError as error:
                faults.append(f"{manifest['kind']} {manifest['metadata']['name']} on {version}: {error.message}")
    return faults


def bad_queries(queries):
    import promql_parser

    def parses(query):
        try:
            return promql_parser.parse(query) is not None
        except ValueError:
            return False

    return [query for query in queries if not parses(query)]


def tilt_calls(path):
    """Evaluates a Tiltfile with built-ins that only record their calls."""
    import starlark

    tiltfile = Path(path)
    calls = []
    module = starlark.Module()
    module["TRIGGER_MODE_MANUAL"] = "manual"
    module.add_callable("read_json", lambda name: json.loads((tiltfile.parent / name).read_text()))
    module.add_callable("record", lambda name, args, options: calls.append(dict(name=name, args=args, options=options)))
    builtins = ["custom_build", "helm", "k8s_resource", "k8s_yaml", "local_resource", "sync"]
    stubs = "".join(f"def {name}(*args, **options):\n    record('{name}', list(args), options)\n" for name in builtins)
    for name, text in [("built-ins", stubs), (tiltfile.name, tiltfile.read_text())]:
        starlark.eval(module, starlark.parse(name, text), starlark.Globals.standard())
    return calls


print(json.dumps(globals()[sys.argv[1]](json.load(sys.stdin))))
