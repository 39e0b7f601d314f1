"""Prints docs/parameters.md from the settings' own declarations."""

from slam_ros.settings.base import Spec
from slam_ros.settings.config import all_groups

INTRODUCTION = """\
# Parameters

<!-- Generated: python -m slam_ros.settings.reference > docs/parameters.md -->

Each name is a ROS parameter of the nodes that use it, a key in a parameter file, and an argument
of `--set`. A preset (`robot`) is overridden by the parameter file, and both by the command line.

```yaml
/**:                      # every node, in any namespace
  ros__parameters:
    max_range: 8
/**/grid_slam:            # one node
  ros__parameters:
    particles: 20
```

A name in brackets is the one that AMCL or slam_toolbox uses; it works too.
"""


def reference() -> str:
    lines = [INTRODUCTION]
    groups = sorted(all_groups(), key=lambda group: not group.__module__.endswith(".robot"))
    for group in groups:
        lines += [f"## {(group.__doc__ or '').splitlines()[0]}\n"]
        lines += ["| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
        lines += [*map(_row, group.specs()), ""]
    return "\n".join(lines)


def _row(spec: Spec) -> str:
    name = " ".join([f"`{spec.name}`", *(f"(`{alias}`)" for alias in spec.aliases)])
    default = str(spec.default).lower() if isinstance(spec.default, bool) else str(spec.default)
    allowed = ", ".join(spec.choices)
    if spec.minimum is not None and spec.maximum is not None:
        allowed = f"{spec.minimum:.10g} to {spec.maximum:.10g}"
    return f"| {name} | {f'`{default}`' if default else ''} | {allowed} | {spec.description} |"


if __name__ == "__main__":
    print(reference(), end="")
