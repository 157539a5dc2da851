"""How QGIS draws each layer of a GeoPackage, in its own QML. Sizes are millimetres on the map."""

from xml.etree.ElementTree import Element, SubElement, tostring

_LINE, _WATER, _OUTLET, _GREY = "18,90,168", "98,178,234", "228,87,46", "90,96,106"  # RGB
# The true width, or more for a reach that would be too thin to see at the map's scale.
_WEIGHT = 'max(0.05 + 0.17 * "strahler", coalesce("width" * 1000 / @map_scale, 0))'
_AT_STAKE = 'max(1, log10(max(coalesce("area", 1), 1)) - 2.5)'  # 1.5 for a hectare, 3.5 for 1 km²
_LONG_ENOUGH = '"length" * 1000 / @map_scale > 9'  # for an arrow


def qml(layer: str) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer")
    rules, symbols = SubElement(renderer, "rules"), SubElement(renderer, "symbols")
    for number, (label, condition, symbol) in enumerate(_rules()[layer]):
        SubElement(rules, "rule", symbol=str(number), label=label, filter=condition)
        symbol.set("name", str(number))
        symbols.append(symbol)
    return tostring(root, "unicode")


def _rules() -> dict[str, list[tuple[str, str, Element]]]:
    """For each layer: an entry of the legend, the rows that it is for, and their symbol."""
    arrow = _marker("filled_arrowhead", _LINE, 2.8, size=f"2.2 + 1.6 * {_WEIGHT}")
    arrow.set("name", "@0@1")  # it belongs to the second layer of the first symbol
    middle = {"placement": "centralpoint", "placements": "CentralPoint"}  # to QGIS 3.22, and after
    arrows = _layer("MarkerLine", {**middle, "rotate": 1}, enabled=_LONG_ENOUGH)
    arrows.append(arrow)
    reach = _line(_LINE, 0.4, "solid", outlineWidth=_WEIGHT)
    reach.append(arrows)
    return {
        "reaches": [("reach", "", reach)],
        "edges": [("bridged", '"bridged"', _line("255,170,0", 0.6, "solid"))],
        "nodes": [
            ("outlet", "\"kind\" = 'outlet'", _marker("circle", _OUTLET, 2.2)),
            ("head or confluence", "\"kind\" != 'outlet'", _marker("circle", _LINE, 0.5)),
        ],
        "channels": [("channel", "", _fill(f"{_WATER},255", "no"))],
        "waterbodies": [("water", "", _fill(f"{_WATER},150", "no"))],
        "loops": [("loop", "", _line(_LINE, 0.3, "dash"))],
        "culverts": [("culvert", "", _line("217,130,11", 0.8, "solid"))],
        "review": [("to check", "", _marker("circle", "160,32,192", 2.2, size=_AT_STAKE))],
        "catchments": [("catchment", "", _fill(f"{_GREY},0", "solid"))],
    }


def _line(colour: str, width: float, dashes: str, **expressions: str) -> Element:
    look = {"line_color": colour, "line_width": width, "line_style": dashes}
    look |= {"capstyle": "round", "joinstyle": "round"}
    return _symbol("line", _layer("SimpleLine", look, **expressions))


def _marker(shape: str, colour: str, diameter: float, **expressions: str) -> Element:
    look = {"name": shape, "color": colour, "size": diameter, "outline_style": "no"}
    return _symbol("marker", _layer("SimpleMarker", look, **expressions))


def _fill(colour: str, outline: str) -> Element:
    look = {"color": colour, "outline_style": outline, "outline_color": _GREY, "outline_width": 0.1}
    return _symbol("fill", _layer("SimpleFill", look))


def _symbol(kind: str, layer: Element) -> Element:
    symbol = Element("symbol", type=kind, alpha="1")
    symbol.append(layer)
    return symbol


def _layer(kind: str, look: dict[str, object], **expressions: str) -> Element:
    """`expressions` set properties from each row's columns."""
    layer = Element("layer", {"class": kind, "enabled": "1"})
    layer.append(_option(look))
    # Type 3 is an expression, as against a constant or a column.
    defined = {
        name: {"active": "true", "type": 3, "expression": text}
        for name, text in expressions.items()
    }
    properties = _option({"type": "collection", "properties": defined})
    SubElement(layer, "data_defined_properties").append(properties)
    return layer


def _option(value: object, **name: str) -> Element:
    if not isinstance(value, dict):
        return Element("Option", name, type="QString", value=str(value))
    option = Element("Option", name, type="Map")
    option.extend([_option(inner, name=key) for key, inner in value.items()])
    return option
