"""Commands that describe: info, plugins, recognisers and export-gmm."""

import dataclasses
import inspect
import json
import textwrap
from typing import Any

import click

import splice_lhotse as sl

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


@click.command()
@click.argument("model")
@as_json
def info(model: str, as_json: bool) -> None:
    """Describe a model."""
    details = sl.load(model).info()
    if as_json:
        click.echo(json.dumps(details, indent=2))
        return
    training = details["training"]
    frontend = details["frontend"]
    check = details["training"].get("check")
    settings = frontend and ", ".join(f"{key}={value}" for key, value in frontend["options"].items())
    pairs = "held-out" if check and check["held_out"] else "training"
    lines = {
        "pipeline": details["pipeline"] or "none: the model changes nothing",
        "dimensions": details["dim"],
        "parameters": f"{details['parameters']:,}",
        "streams": "no" if details["lookahead"] is None else f"yes, with {details['lookahead']} frames of look-ahead",
        "front end": f"{frontend['library']} {frontend['kind']}: {settings}" if frontend else "not recorded",
        "fitted on": training.get("summary")
        or "{utterances:,} utterances, {frames:,} frames, seed {seed}".format(**training),
        "distance": check and "{before:.3f} before, {after:.3f} after, on {pairs} {} pairs".format(pairs, **check),
        "plugins": ", ".join(
            sorted({f"{plugin['package']} {plugin['version'] or '(in-process)'}" for plugin in details["plugins"]})
        ),
        "format": f"{details['format']}, checksum {details['checksum'][:16]}",
    }
    for title, value in lines.items():
        if value:
            click.echo(
                textwrap.fill(
                    str(value), 110, initial_indent=f"{title:12}", subsequent_indent=" " * 12, break_on_hyphens=False
                )
            )
    if choice := training.get("choice"):
        from ..choosing.choice import describe_choice

        click.echo(f"\n{describe_choice(choice)}")


def _describe(provided: Any) -> dict[str, Any]:
    from ..core.options import options_of
    from ..core.pipeline import value_text

    cls = provided.cls
    options = [
        {"name": option.name, "default": str(value_text(option.default)), "takes": option.expected, "help": option.help}
        for option in (options_of(provided.cls) if dataclasses.is_dataclass(cls) else {}).values()
    ]
    source = {"package": provided.package, "version": provided.version}
    return {"name": cls.name, "kind": cls.kind, **source, "help": inspect.getdoc(cls) or "", "options": options}


@click.command()
@click.argument("name", required=False)
@as_json
def plugins(name: str | None, as_json: bool) -> None:
    """List the stages and the other plugins, or show one's options."""
    from ..registry import registry

    known = registry()
    chosen = (
        [known.find(name, None)]
        if name
        else [known.find(entry.cls.name, entry.cls.role) for entry in known.everything()]
    )
    described = [_describe(plugin) for plugin in chosen]
    if as_json:
        click.echo(json.dumps(described[0] if name else described, indent=2))
    elif name:
        (one,) = described
        click.echo(f"{one['name']}: {one['kind']} from {one['package']} {one['version']}\n\n{one['help']}\n")
        for option in one["options"]:
            click.echo(
                f"  {option['name']}={option['default'] or repr('')}\n      {option['help']} ({option['takes']})"
            )
    else:
        for plugin in described:
            origin = "" if plugin["package"] == "splice-lhotse" else f" [{plugin['package']} {plugin['version']}]"
            summary = plugin["help"].partition("\n")[0]
            click.echo(f"{plugin['name']:17} {plugin['kind']:16} {summary}{origin}")


@click.command()
def recognisers() -> None:
    """List what --recogniser takes, and what each kind still needs installed."""
    from ..recognition.opening import missing_requirements
    from ..recognition.options import option_defaults
    from ..registry import registry

    for cls in (entry.cls for entry in registry().everything() if entry.cls.role == "recogniser"):
        summary = (inspect.getdoc(cls) or "").partition("\n")[0]
        click.echo(f"{cls.name + cls.usage:20} {summary}")
        if options := option_defaults(cls):
            click.echo(f"{'':20} Options: {', '.join(options)}")
        for requirement in missing_requirements(cls):
            click.echo(f"{'':20} To use it: pip install '{requirement}'")
    click.echo(f"{'FILE':20} This project's own small HMM-GMM, as `train_recogniser` saves it.")


@click.command("export-gmm")
@click.argument("model")
@click.argument("out")
@click.option("--text", is_flag=True, help="Write Kaldi's text form.")
def export_gmm(model: str, out: str, text: bool) -> None:
    """Write a model's first GMM as a Kaldi diagonal GMM, like final.dubm.

    It models the features as the stages before it leave them.
    """

    from ..core.stage import HasGMM
    from ..files.guard import guarded
    from ..kaldi import write_gmm

    click.get_current_context().with_resource(guarded())
    stage = next(
        (component for component in sl.load(model).pipeline.components() if isinstance(component, HasGMM)), None
    )
    try:
        gmm = stage.input_gmm() if stage else None
    except AttributeError:  # the template inside a wrapper that fits several copies
        gmm = None
    if gmm is None:
        raise sl.ModelError(f"{model} has no single GMM of its input. Fit a pipeline such as 'splice'.")
    write_gmm(gmm, out, text=text)
