"""The display labels and units of a scenario's inputs and outputs."""

from collections.abc import Mapping

from ..core.glossary import Glossary, Quantity
from ..core.model import Model
from ..reading.errors import InputError, located, unknown_name_error
from .document import Label


def build_glossary(model: Model, labels: Mapping[str, Label]) -> Glossary:
    """Combine the model's labels and units with the scenario's, which take precedence."""
    declared = model.quantities if isinstance(model.quantities, Mapping) else {}
    quantities = {name: entry for name, entry in declared.items() if isinstance(entry, Quantity)}
    known = {*model.inputs.sizes, *model.inputs.labels, *model.outputs}
    for name, given in labels.items():
        if model.outputs and name not in known:
            with located("labels"):
                raise unknown_name_error("input or output", name, known)
        default = quantities.get(name, Quantity(name))
        if default.unit and given.unit not in (None, default.unit):
            raise InputError(
                f"labels.{name}.unit: the model gives it in {default.unit}, and a label does not "
                "convert units; remove the unit"
            )
        quantities[name] = Quantity(
            given.label or default.label,
            default.unit if given.unit is None else given.unit,
            {} if given.label else default.phrases,
        )
    # Results refer to the components of a vector by index, even if the components have names.
    for name, variable in model.inputs.variables.items():
        for index, component in enumerate(variable.components):
            quantities[f"{name}[{index}]"] = Glossary(quantities)[f"{name}[{component}]"]
    return Glossary(quantities)
