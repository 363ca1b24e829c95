"""Pieces of Open-PSA files."""

TIME = "<system-mission-time/>"
X = '<parameter name="x"/>'
Y = '<parameter name="y"/>'
HOURS = '<system-mission-time unit="hours"/>'
YEARS = '<system-mission-time unit="years"/>'


def numbers(*values):
    return "".join(f'<float value="{value}"/>' for value in values)


def written(folder, formula, data):
    top = f'<define-fault-tree name="t"><define-gate name="top">{formula}</define-gate></define-fault-tree>'
    (folder / "tree.xml").write_text(f"<opsa-mef>{top}{data}</opsa-mef>")
    return folder / "tree.xml"


def events(gate, names):
    return f"<{gate}>" + "".join(f'<basic-event name="{name}"/>' for name in names) + f"</{gate.split()[0]}>"


def defined(**expressions):
    parts = (f'<define-basic-event name="{name}">{text}</define-basic-event>' for name, text in expressions.items())
    parameter = f'<define-parameter name="rate"><mul>{numbers(2, 5e-7)}</mul></define-parameter>'
    return f"<model-data>{parameter}{''.join(parts)}</model-data>"


def group(model, factors, expression=None):
    listed = "".join(f'<factor level="{level}">{numbers(value)}</factor>' for level, value in factors.items())
    listed = listed if model == "beta-factor" else f"<factors>{listed}</factors>"
    law = f"<distribution>{expression or numbers(2e-3)}</distribution>"
    return f'<define-CCF-group name="pumps" model="{model}">{events("members", "ABC")}{law}{listed}</define-CCF-group>'


GROUPS = [
    group("beta-factor", {3: 0.05}),
    group("MGL", {2: 0.1, 3: 0.3}),
    group("alpha-factor", {1: 0.95, 2: 0.04, 3: 0.01}),
    group("MGL", {2: 0.1, 3: 0.3}, f"<exponential>{numbers(1e-6)}{TIME}</exponential>"),
]


def in_units(folder, expression, **parameters):
    """Each parameter is a unit, and a number or an expression."""
    data = defined(A=expression)
    for name, (unit, value) in parameters.items():
        content = value if isinstance(value, str) else numbers(value)
        data += f'<model-data><define-parameter name="{name}" unit="{unit}">{content}</define-parameter></model-data>'
    return written(folder, '<basic-event name="A"/>', data)
