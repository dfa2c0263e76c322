"""A scenario's glossary: its own labels and units, over its model's."""

from collections.abc import Mapping

from ..core.glossary import Glossary, Quantity
from ..core.model import Model
from ..reading.errors import InputError, located, unknown
from .document import Label


def glossary(model: Model, labels: Mapping[str, Label]) -> Glossary:
    stated = model.quantities if isinstance(model.quantities, Mapping) else {}
    quantities = {name: each for name, each in stated.items() if isinstance(each, Quantity)}
    known = {*model.inputs.sizes, *model.inputs.labels, *model.outputs}
    for name, given in labels.items():
        if model.outputs and name not in known:
            with located("labels"):
                raise unknown("input or output", name, known)
        own = quantities.get(name, Quantity(name))
        if own.unit and given.unit not in (None, own.unit):
            raise InputError(
                f"labels.{name}.unit: the model gives it in {own.unit}, and a label converts "
                "nothing; remove the unit"
            )
        quantities[name] = Quantity(
            given.label or own.label,
            own.unit if given.unit is None else given.unit,
            {} if given.label else own.phrases,
        )
    # Results list a vector's entries by number, though they may have names.
    for name, variable in model.inputs.variables.items():
        for index, part in enumerate(variable.components):
            quantities[f"{name}[{index}]"] = Glossary(quantities)[f"{name}[{part}]"]
    return Glossary(quantities)
