"""At a fixed temperature each chain samples its target, and each move's ratio is seen to matter."""

import functools

import numpy as np
import pytest
from models.companions.targets import TARGETS, states_of
from models.forest.distribution import AGREES, Stratum, disagreement, integrated, spoiled

from tiledforest.models.marked import chain
from tiledforest.models.mcmc.streams import stream_from

BOUNDS = (0, 0, 64, 64)
# Each move that is tested, with the few others that it needs. Rival ways between the same states
# are left out or made rare, lest they hide a wrong ratio.
FREE = {"FREE_BIRTH": 1, "FREE_DEATH": 1}
MIXTURES = {
    ("rectangles", "BIRTH"): {"BIRTH": 3, "DEATH": 2, "SHIFT_SIDE": 1},
    ("rectangles", "SHIFT_SIDE"): {"SHIFT_SIDE": 20, "BIRTH": 1, "DEATH": 1},
    ("rectangles", "TURN_ABOUT_CORNER"): {"TURN_ABOUT_CORNER": 12, "BIRTH": 1, "DEATH": 1},
    ("candy", "FREE_BIRTH"): {"FREE_BIRTH": 3, "FREE_DEATH": 2, "MOVE_END": 1},
    ("candy", "SINGLE_BIRTH"): {"SINGLE_BIRTH": 24, "SINGLE_DEATH": 12, **FREE},
    ("candy", "DOUBLE_BIRTH"): {"DOUBLE_BIRTH": 16, "DOUBLE_DEATH": 8, **FREE},
    ("candy", "MOVE_END"): {"MOVE_END": 5, **FREE},
    ("candy", "WIDTH"): {"WIDTH": 10, **FREE},
    ("points", "BIRTH"): {"BIRTH": 3, "DEATH": 2},
    ("points", "TRANSLATE"): {"TRANSLATE": 20, "BIRTH": 1, "DEATH": 1},
}


def as_states(objects):
    a, b = objects["ax"] + 1j * objects["ay"], objects["bx"] + 1j * objects["by"]
    return states_of(a, b, objects["width"])


def statistics(target, states):
    """A row for each state: which size it has, then the model's own statistics."""
    sizes = np.tile(np.arange(target.most + 1) == states.shape[1], (len(states), 1))
    return np.column_stack([sizes, *target.statistics(states)])


@functools.cache
def target_means(model, draws=8000):
    target, rng, strata, volume = TARGETS[model], np.random.default_rng(0), [], 1.0
    singles, measure = target.uniform(draws * target.most * (target.most + 1) // 2, rng)
    for size in range(target.most + 1):
        states, singles = singles[: draws * size].reshape(draws, size), singles[draws * size :]
        density = np.exp(-target.energy(states) / target.temperature) if size else np.ones(draws)
        strata.append(Stratum(statistics(target, states), volume * density))
        volume *= target.intensity * measure / (size + 1)
    return integrated(strata)


def chain_means(target, sampler, samples=3000, proposals=100):
    rng, objects, seen = np.random.default_rng(1), chain.no_objects(BOUNDS), []
    for _ in range(samples):
        objects = chain.advance(objects, sampler, target.temperature, proposals, stream_from(rng))
        seen.append(chain.live_objects(objects))
    sizes = np.array([len(state) for state in seen])
    rows = np.zeros((samples, statistics(target, as_states(seen[0][None, :0])).shape[1]))
    for size in range(target.most + 1):
        states = [state for state in seen if len(state) == size]
        # Through bytes, as numpy is slow to join thousands of record arrays.
        joined = np.frombuffer(b"".join(state.tobytes() for state in states), chain.OBJECT)
        rows[sizes == size] = statistics(target, as_states(joined.reshape(len(states), size)))
    # The rows keep their order, so the errors of the batches allow for the chain's memory.
    return integrated([Stratum(rows, 1.0 * (sizes <= target.most))])


def test_every_move_has_its_test():
    for model, target in TARGETS.items():
        tested = {target.process.Move[move] for name, move in MIXTURES if name == model}
        assert tested | {target.process.INVERSES[m] for m in tested} == set(target.process.Move)


@pytest.mark.parametrize(("model", "name"), MIXTURES)
def test_the_chain_samples_the_target_unless_a_ratio_is_spoiled(model, name):
    target, wanted = TARGETS[model], target_means(model)
    moves = target.process.Move
    sampler = target.sampler({moves[each]: share for each, share in MIXTURES[model, name].items()})
    assert disagreement(chain_means(target, sampler), wanted) < AGREES

    move, inverse = moves[name], target.process.INVERSES[moves[name]]
    factor = 2.0 if inverse != move else 20.0  # a move that is its own inverse errs both ways
    sampler = sampler._replace(moves=spoiled(sampler.moves, move, inverse, factor))
    # A shorter chain mostly shows it already.
    assert any(disagreement(chain_means(target, sampler, n), wanted) > AGREES for n in (800, 3000))


@pytest.mark.parametrize("model", TARGETS)
def test_the_running_energy_is_that_of_the_state_as_its_arrays_grow(model):
    target, rng = TARGETS[model], np.random.default_rng(2)
    sampler = target.sampler(dict.fromkeys(target.process.Move, 1))
    objects, most = chain.no_objects(BOUNDS), 0
    room = len(objects.slots)
    for intensity, proposals in ((1, 1000), (1e100, 2000), (30, 1000), (3, 1000)):
        sampler.ground.limits["intensity"] = intensity * target.intensity
        objects = chain.advance(objects, sampler, target.temperature, proposals, stream_from(rng))
        state = as_states(chain.live_objects(objects)[None])
        assert objects.tally["energy"] == pytest.approx(target.energy(state), rel=1e-5, abs=1e-4)
        most = max(most, state.size)
    assert most > room
