"""Random networks with every layer, and the rules that any network keeps, checked plainly."""

from collections import defaultdict

import forks
import numpy as np
import pytest
import shapely

from tiledforest.formats import parts


def store(folder, seed, count=40, part_count=4):
    """Reaches on a grid of 100 m, in no order. Two share an outlet, and some join in threes."""
    rng = np.random.default_rng(seed)
    rows = []  # of each reach: the row below it, its outlet, and its span of X and its Y

    def grow(below, outlet, west, east, y, mouth, size):
        number, top = len(rows), ((west + east) / 2, y + 100, y / 100 + 1)
        bend = np.mean([top, mouth], axis=0)
        bend[1] += rng.uniform(-5, 5)
        rows.append(
            (below, outlet, shapely.LineString([top, bend, mouth]), (west, y, east, y + 100))
        )
        if size >= 3:
            ways = 3 if size > 3 and rng.random() < 0.2 else 2
            sizes = 1 + rng.multinomial(size - 1 - ways, rng.dirichlet(np.ones(ways)))
            cuts = west + (east - west) * np.append(0, np.cumsum(sizes)) / sizes.sum()
            for k in range(ways):
                grow(number, outlet, cuts[k], cuts[k + 1], y + 100, top, sizes[k])

    for tree, (outlet, x) in enumerate([(0, 1000), (0, 1000), (1, 2500)]):
        grow(-1, outlet, 1000 * tree, 1000 * tree + 1000, 0, (x, 0, 0), count // 3)
    layers = _layers(rows, rng.permutation(len(rows)), rng)
    wkt, written = forks.CRS.to_wkt(), []
    for index in range(part_count):
        part = {}
        for layer, columns in layers.items():
            order = np.argsort(columns.get("reach_id", np.arange(len(columns["geometry"]))))
            chosen = np.array_split(order, part_count)[index]
            part[layer] = {name: np.asarray(values)[chosen] for name, values in columns.items()}
        written.append(parts.write_part(str(folder), index, part, wkt))
    parts.finish(str(folder), wkt, forks.METADATA, written)
    return str(folder)


def _layers(rows, numbers, rng):
    below, outlet, lines, boxes = map(np.array, zip(*rows, strict=True))
    origin = forks.WEST, forks.SOUTH
    lines = shapely.transform(lines, lambda xyz: xyz + np.append(origin, 0), include_z=True)
    ground = shapely.box(*(boxes + np.tile(origin, 2)).T)
    ids, count, is_last = numbers + 1, len(rows), below < 0
    next_ids, length = np.where(is_last, 0, ids[below]), shapely.length(lines)
    area = shapely.area(ground)
    for row in np.flatnonzero(~is_last)[::-1]:
        area[below[row]] += area[row]
    start, end = (shapely.get_point(lines, k) for k in (0, -1))
    width, evidence = rng.uniform(1, 9, count), rng.choice(["banks", "drainage"], count)
    reaches = expected_columns(ids, next_ids, length, area) | {
        "reach_id": ids,
        "next_id": next_ids,
        "from_node": ids + 500,
        "to_node": np.where(is_last, 1 + outlet, next_ids + 500),
        "tree_id": 1 + outlet,
        "length": length,
        "width": width,
        "depth": width / 10,
        "slope": 1 / length,
        "sinuosity": length / shapely.distance(start, end),
        "upstream_area": area,
        "confidence": rng.random(count),
        "evidence": evidence,
        "partial_area": np.zeros(count, bool),
        "geometry": lines,
    }
    mouths = np.flatnonzero(is_last)[1:]
    points = np.append(start, end[mouths])
    xyz = shapely.get_coordinates(lines, include_z=True).reshape(-1, 3, 3)
    return {
        "reaches": reaches,
        "edges": {name: np.repeat(reaches[name], 2) for name in ("reach_id", "width", "depth")}
        | {
            "level": np.zeros(2 * count, int),
            "bridged": np.zeros(2 * count, bool),
            "upstream_area": np.column_stack([area - shapely.area(ground) / 2, area]).ravel(),
            "geometry": shapely.linestrings(xyz[:, [[0, 1], [1, 2]]].reshape(-1, 2, 3)),
        },
        "nodes": {
            "node_id": np.append(ids + 500, [1, 2]),
            "kind": [*np.where(reaches["shreve"] == 1, "head", "confluence"), "outlet", "outlet"],
            "outlet_type": [""] * count + ["sea", "edge"],
            "tree_id": np.append(1 + outlet, [1, 2]),
            "z": shapely.get_z(points),
            "geometry": points,
        },
        "channels": {
            "reach_id": ids,
            "geometry": shapely.buffer(lines, width / 2, cap_style="flat"),
        },
        "catchments": {"reach_id": ids, "geometry": ground},
    }


def expected_columns(ids, next_ids, length, area):
    """What the connections imply, by recursion."""
    inflows, found = defaultdict(list), {}
    for row, lower in enumerate(next_ids):
        inflows[lower].append(row)

    def visit(row, distance, sequence, main):
        above = inflows[ids[row]]
        largest = max(above, key=lambda each: area[each], default=None)
        is_tied = sum(area[each] == area[largest] for each in above) > 1
        for each in above:
            stem = None if is_tied else main if each == largest else ids[each]
            visit(each, distance + length[row], sequence + 1, stem)
        orders = [found[each]["strahler"] for each in above]
        found[row] = {
            "strahler": max(orders, default=1) + (orders.count(max(orders, default=0)) > 1),
            "shreve": sum(found[each]["shreve"] for each in above) or 1,
            "upstream_length": length[row] + sum(found[each]["upstream_length"] for each in above),
            "outlet_distance": distance,
            "sequence": sequence,
            "main_id": main or 0,  # 0 where equal areas leave it open
        }

    for row in inflows[0]:
        visit(row, 0.0, 1, ids[row])
    return {name: np.array([found[row][name] for row in range(len(ids))]) for name in found[0]}


def assert_keeps_the_rules(network):
    reaches, nodes, edges = network.reaches, network.nodes.set_index("node_id"), network.edges
    ids, next_ids = reaches["reach_id"].to_numpy(), reaches["next_id"].to_numpy(int, na_value=0)
    assert ids.tolist() == list(range(1, len(ids) + 1))
    assert 1 not in np.bincount(next_ids)[1:], "a reach ends where there is no confluence"
    length, area = (reaches[name].to_numpy() for name in ("length", "upstream_area"))
    for name, values in expected_columns(ids, next_ids, length, area).items():
        known = values != 0 if name == "main_id" else slice(None)
        assert reaches[name].to_numpy()[known] == pytest.approx(values[known]), name

    assert nodes.index.is_unique
    assert set(nodes.index) == {*reaches["from_node"], *reaches["to_node"]}
    lines, is_last = reaches.geometry.to_numpy(), next_ids == 0
    tops, ends = nodes.loc[reaches["from_node"]], nodes.loc[reaches["to_node"]]
    for found, end in ((tops, 0), (ends, -1)):
        assert shapely.equals_identical(
            found.geometry.to_numpy(), shapely.get_point(lines, end)
        ).all()
        assert found["tree_id"].tolist() == reaches["tree_id"].tolist()
    assert ends.index[~is_last].tolist() == tops.index[next_ids[~is_last] - 1].tolist()
    assert tops["kind"].tolist() == np.where(reaches["shreve"] == 1, "head", "confluence").tolist()
    assert (ends["kind"] == "outlet").tolist() == ends["outlet_type"].notna().tolist()
    assert (ends["kind"] == "outlet").tolist() == is_last.tolist()
    outlets = nodes["tree_id"][nodes["kind"] == "outlet"]
    assert sorted(outlets) == list(range(1, len(outlets) + 1))

    along_edges = np.bincount(edges["reach_id"], shapely.length(edges.geometry.to_numpy()))[1:]
    assert along_edges == pytest.approx(shapely.length(lines))
    assert (edges.groupby("reach_id").size().to_numpy() == reaches.count_coordinates() - 1).all()
    assert sorted(network.channels["reach_id"]) == ids.tolist()
    assert set(network.channels.geom_type) == {"Polygon"}
