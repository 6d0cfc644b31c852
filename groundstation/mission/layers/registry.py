"""The table of layers by type name, and how a mission file's list of layers is read."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, create_model

from groundstation.base.errors import suggestion
from groundstation.base.tables import Table
from groundstation.mission.layers import aprs, ccsds, cfs, codings, csp, fprime, hmac, pus, transfer_frames, trim
from groundstation.mission.layers.base import Layer

LAYERS: dict[str, type[Layer]] = {
    "csp1": csp.Csp1,
    "csp2": csp.Csp2,
    "ccsds": ccsds.SpacePacket,
    "pus": pus.Pus,
    "tm": transfer_frames.Tm,
    "aos": transfer_frames.Aos,
    "tc": transfer_frames.Tc,
    "cfs": cfs.Cfs,
    "fprime-frame": fprime.FPrimeFrame,
    "fprime": fprime.FPrime,
    "aprs": aprs.Aprs,
    "scrambler": codings.Scrambler,
    "reed-solomon": codings.ReedSolomon,
    "hex": codings.HexText,
    "trim": trim.Trim,
    "hmac": hmac.Hmac,
}


def _known_type(name: str) -> str:
    if name.lower() not in LAYERS:
        raise ValueError(
            f"no layer {name[:30]!r}; {'give csp1 or csp2' if name == 'csp' else suggestion(name, LAYERS)}"
        )
    return name.lower()


def _table_of_all_options() -> type[Table]:
    """Build the table that a layer is first read into, with the options of every type.

    With it, a misspelt key gets a suggestion, and an option of another type is told from an unknown key.
    """
    annotations: dict[str, Any] = {}
    for layer in LAYERS.values():
        for name, field in layer.model_fields.items():
            own = field.rebuild_annotation()
            # Where two layers give one name different types, only the layer itself checks the value.
            annotations[name] = own if annotations.get(name, own) == own else Any
    fields: dict[str, Any] = {name: (annotation, None) for name, annotation in annotations.items()}
    fields["type"] = (Annotated[str, AfterValidator(_known_type)], ...)
    return create_model("LayerTable", __base__=Table, **fields)


def _name_to_table(given: object) -> object:
    return {"type": given} if isinstance(given, str) else given


def _table_to_layer(table: Table) -> Layer:
    given = {key: getattr(table, key) for key in table.model_fields_set}
    layer = LAYERS[given["type"]]
    if foreign := given.keys() - layer.model_fields.keys():
        own = ", ".join(sorted(layer.model_fields.keys() - {"type"})) or "none"
        raise ValueError(f"{min(foreign)} is no option of {given['type']}, which has {own}")
    return layer.model_validate(given)


if TYPE_CHECKING:
    _AnyLayer = Layer
else:
    _AnyLayer = Annotated[
        _table_of_all_options(), BeforeValidator(_name_to_table), AfterValidator(_table_to_layer), SerializeAsAny()
    ]

Layers = Annotated[tuple[_AnyLayer, ...], Field(max_length=8)]
"""A list of layers in a mission file, outermost first. Each is a type name, or a table with `type` and options."""
