"""Whether a column of noise is a variance, an rms or a weight, and in which unit."""

from typing import NamedTuple

from ccasep.base.assumptions import assume
from ccasep.base.errors import InputError
from ccasep.base.units import Unit, parse_unit
from ccasep.channels.settings import ChannelSettings
from ccasep.channels.sources import StokesSource
from ccasep.files.car import Image
from ccasep.files.column_names import Quantity, element_of, holds_counts, quantity_of
from ccasep.files.map_header import MapHeader

EXPONENTS: dict[Quantity, int] = {"variance": 2, "rms": 1, "inverse_variance": -2}  # of the map's unit
_BY_EXPONENT = {exponent: quantity for quantity, exponent in EXPONENTS.items()}


class NoiseUnit(NamedTuple):
    """That of a column of noise."""

    name: str  # as it was spelt
    unit: Unit
    is_own: bool  # false if it is only the map's, and so says nothing of the quantity


def noise_unit(table: MapHeader, column: str, source: StokesSource, settings: ChannelSettings) -> NoiseUnit:
    """The config's, or else the header's, or else the map's."""
    noise = settings.noise
    stated = table.unit(column)
    is_of_u = table is source.tables[-1]
    map_unit = source.units[-1 if is_of_u else 0]
    if noise.unit:
        name = noise.unit
    elif settings.unit and not noise.file:  # it corrects the header of the map's file, and so these columns too
        name = settings.unit
    elif stated:
        name = stated
    else:
        name = map_unit
        assume(table.path, "states no unit for its noise", f"that it follows its map's, {name}", "noise.unit")
    unit = parse_unit(name)
    if unit is None:
        raise InputError(f"{table.path} has the unknown unit '{name}' for {column}. Set noise.unit, as in uK_CMB^2.")
    return NoiseUnit(name, unit, is_own=bool(stated) and name == stated and (bool(noise.file) or name != map_unit))


def _by_unit(table: MapHeader, column: str, unit: NoiseUnit, settings: ChannelSettings) -> Quantity | None:
    """What the exponent says: that of the config's unit, or else that of the header's."""
    header = parse_unit(table.unit(column))
    power = header.power if header and unit.unit.power == 1 else unit.unit.power
    if power not in _BY_EXPONENT:
        raise InputError(f"{table.path} has {column} in {unit.name}. Give a variance, an rms or an inverse variance.")
    if power != 1:
        return _BY_EXPONENT[power]
    # Many tools give every column the map's unit, so a plain one yields to the config and to a name such as QQ_COV.
    names_element = quantity_of(column) is not None and element_of(column)[0] is not None
    # An image's header is often a copy of its map's.
    is_telling = unit.is_own and not (settings.noise.quantity or names_element or isinstance(table, Image))
    return "rms" if is_telling else None


def noise_quantity(table: MapHeader, column: str, unit: NoiseUnit, settings: ChannelSettings) -> Quantity:
    """What the config's key, the column's name and the unit's exponent say. They must agree, and one must speak."""
    noise = settings.noise
    if noise.columns and noise.unit and noise.quantity and unit.unit.power == EXPONENTS[noise.quantity]:
        return noise.quantity
    claims = {
        "noise.quantity": noise.quantity,
        "its name": quantity_of(column),
        "its unit": _by_unit(table, column, unit, settings),
    }
    said = {origin: quantity for origin, quantity in claims.items() if quantity}
    if len(set(said.values())) > 1:
        conflict = ", but ".join(f"{origin} says {quantity}" for origin, quantity in said.items())
        raise InputError(
            f"{table.path} has {column} in {table.unit(column) or unit.name}: {conflict}. To overrule the header, "
            f"say it all in `noise`, as in {{columns: {column}, quantity: weight, unit: uK_CMB^-2}}."
        )
    if holds_counts(column) and not noise.quantity:
        raise InputError(f"{table.path} has counts in {column}. Set noise.sigma0, or give it as noise.hits.")
    if not said:
        raise InputError(
            f"{table.path} does not say what it holds in {column}, by name or by unit. "
            "Set noise.quantity to variance, rms or weight."
        )
    quantity = next(iter(said.values()))
    if list(said) == ["its unit"] and quantity == "rms":
        assume(table.path, f"has {column} in {unit.name}", "that it is an rms", "noise.quantity")
    return quantity
