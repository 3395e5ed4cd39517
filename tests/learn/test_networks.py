"""A user's own network: as a parameter, in a file, and in a study."""

import dataclasses
import runpy
import tomllib
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.learn.entry import Networks, as_entry

KEY = jax.random.key(0)
PROBLEM = js.Problem(bowl, (-5, 5), 2, args=(1.0,))
FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-4" / "weights.npz"
SOURCE = """
import equinox as eqx, jax, jax.numpy as jnp, jaxswarm as js
NET = eqx.nn.MLP(1, "scalar", 2, 1, jnp.tanh, key=jax.random.key(0))
class Steer(js.Control):
    net: eqx.Module = NET
    def steer(self, motion, memory, state):
        return motion.replace(inertia=0.7 + self.net(state.progress[None]))
def steered(net=NET): return js.pso(4, controls=[Steer(net)])
"""
PROBLEM_ENTRY = 'runs = 2\nsteps = 10\n[[problem]]\nfunction = "sphere"\ndim = 2\n'


class Steer(js.Control):
    net: eqx.Module

    def steer(self, motion, memory, state):
        return motion.replace(inertia=0.7 + self.net(state.progress[None]))


def mlp(seed=0, width=2, activation=jnp.tanh):
    return eqx.nn.MLP(1, "scalar", width, 1, activation, key=jax.random.key(seed))


def best(net):
    algorithm = js.pso(4, controls=[Steer(net)])
    return js.minimize(PROBLEM, algorithm=algorithm, steps=10, runs=1, seed=0).fun


def test_a_part_gives_its_module_back_after_any_transformation():
    part = jax.jit(lambda part: part)(Steer(mlp()))
    assert eqx.tree_equal(part.net, mlp()) and eqx.tree_equal(dataclasses.replace(part).net, mlp())
    flags = jax.tree.map(lambda leaf: True, part)  # as the engine makes them
    assert jax.tree.structure(flags) == jax.tree.structure(Steer(mlp()))
    described = jax.jit(lambda part: 0).lower(Steer(1.0)).args_info[0][0]  # its leaf is a dataclass
    assert jax.tree.structure(described) == jax.tree.structure(Steer(1.0))
    assert len(jax.tree.leaves(part.replace(net=mlp(1)))) == 4


@pytest.mark.guard
def test_other_weights_or_functions_give_other_runs(tmp_path):
    assert len({best(mlp()), best(mlp(1)), best(mlp(activation=jnp.cos))}) == 3

    def resumed(net):
        algorithm = js.pso(4, controls=[Steer(net)])
        return js.minimize(PROBLEM, algorithm=algorithm, steps=5, checkpoint=tmp_path / "run.npz")

    assert resumed(mlp()).fun == resumed(mlp()).fun
    for other in mlp(1), mlp(activation=jnp.cos):
        with pytest.raises(ValueError, match="a different call"):
            resumed(other)


@pytest.mark.slow
def test_a_users_loop_gets_the_slope_by_each_weight():
    def loss(net, key):
        algorithm = js.pso(10, controls=[Steer(net)])
        return js.expected_loss(key, algorithm, PROBLEM, steps=30, runs=32)

    silent = jax.tree.map(lambda leaf: 0 * leaf if eqx.is_array(leaf) else leaf, mlp())
    assert eqx.filter_jit(eqx.filter_grad(loss))(silent, KEY).layers[-1].bias > 0
    found = js.gradient(loss, silent, KEY)
    assert found.low.layers[-1].bias > 0 and found.slope.activation is None
    assert (jnp.abs(found.slope.layers[0].bias) < 4 * found.se.layers[0].bias).all()


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Settings:
    share: object
    count: int


def test_settings_of_numbers_stay_a_plain_pytree_and_a_mutable_object_is_refused():
    part = Steer(Settings(js.linear(0.9, 0.4), 3))
    assert part.stored_fields()["net"] is part.net and jax.tree.leaves(part) == [0.9, 0.4, 3]
    mutable = dataclasses.make_dataclass("Mutable", ["share"])(0.5)
    with pytest.raises(ValueError, match="no number"):
        js.run(KEY, js.pso(controls=[Steer(mutable)]), PROBLEM, 1)


def test_an_entry_is_refused_if_it_would_stand_for_another_network():
    def build(net=mlp()):  # noqa: B008
        return js.pso(controls=[Steer(net)])

    assert 'net = "a.net.npz"' in as_entry("f", build, {"net": mlp(1)}, Networks("a", {}))
    for given in {"net": mlp(activation=jnp.cos)}, {"controls": [Steer(mlp())]}:
        with pytest.raises(ValueError, match="make it the parameter's default"):
            as_entry("f", build, given, Networks("a", {}))


def test_a_file_of_weights_fits_only_its_own_shape(tmp_path):
    js.save_weights(file := tmp_path / "net.npz", mlp(1))
    assert eqx.tree_equal(js.load_weights(file, mlp()), mlp(1))
    for like, message in [
        (mlp(width=3), r"layers\[0\].weight has shape"),
        ({"w": 1.0}, "only one"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.load_weights(file, like)
    js.save_state(file, js.pso(2).init(KEY, PROBLEM))
    with pytest.raises(ValueError, match="holds no weights"):
        js.load_weights(file, mlp())
    with pytest.raises(ValueError, match="no floats"):
        js.save_weights(file, {"count": 3})


def test_the_stored_weights_of_this_release_open():
    net = js.load_weights(FIXTURE, mlp())
    assert net.layers[0].weight.tolist() == [[1], [1]] and net.layers[1].bias.tolist() == [4]


@pytest.mark.slow
def test_a_study_names_files_and_notices_new_weights(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (file := tmp_path / "study.toml").write_text(
        f'{PROBLEM_ENTRY}[[algorithm]]\nname = "mine.py:steered"\nnet = ["a.npz", "b.npz"]\n'
        '[[algorithm]]\nname = "pso"\nparticles = 4\n'
        'controls = [{ name = "mine.py:Steer", net = "b.npz" }]\n'
    )

    def results(seed_of_b):
        js.save_weights(tmp_path / "a.npz", mlp(1))
        js.save_weights(tmp_path / "b.npz", mlp(seed_of_b))
        table = js.Study.from_file(file).run(tmp_path / "results")
        return table.groupby("variant", sort=False, observed=True)["fun"].sum().tolist()

    a, b, as_control = results(2)
    assert a != b == as_control and results(2) == [a, b, b]
    with pytest.raises(ValueError, match=r"net was b\.npz"):
        results(1)
    js.save_weights(tmp_path / "b.npz", mlp(width=3))
    with pytest.raises(ValueError, match=r"b\.npz is of another network"):
        js.Study.from_file(file)


@pytest.mark.slow
@pytest.mark.parametrize(
    "entry", ['name = "mine.py:steered"', 'name = "pso"\ncontrols = ["mine.py:Steer"]']
)
def test_the_command_saves_the_network_beside_its_entry(entry, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(SOURCE)
    (study := tmp_path / "study.toml").write_text(f"{PROBLEM_ENTRY}[[algorithm]]\n{entry}\n")
    command, out = ["tune", str(study), "--iterations", "2"], tmp_path / "tuned.toml"
    assert main(command) == 2 and "--out" in capsys.readouterr().err
    assert main([*command, "--out", str(out)]) == 0 and tomllib.loads(out.read_text())

    study.write_text(PROBLEM_ENTRY + out.read_text())
    (setting,) = js.Study.from_file(study)._settings
    (file,) = tmp_path.glob("tuned.*.npz")
    start = runpy.run_path(str(tmp_path / "mine.py"))["NET"]
    learnt, used = js.load_weights(file, start), setting.run_spec.algorithm.controls[0].net
    biases = [net.layers[1].bias.item() for net in (learnt, used, start)]
    assert biases[0] == pytest.approx(biases[1]) != biases[2]
