"""The package as a whole: what it imports, in which direction, and what it can still open."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import spreg_peer

PACKAGE = Path(spreg_peer.__file__).parent
STAGES = """
    _types _seeds _messages _threads _progress _stored datasets _input _files _sample _operators
    _terms _estimators _assignment _results _reports _api _simulation _plots _cli __main__ __init__
""".split()  # noqa: SIM905


def test_imports_point_only_backwards():
    for path in PACKAGE.rglob("*.py"):
        stage = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("spreg_peer."):
                assert STAGES.index(node.module.split(".")[1]) <= STAGES.index(stage), path
            if isinstance(node, ast.Import) and stage in (
                "_operators",
                "_estimators",
                "_assignment",
            ):
                assert node.names[0].name != "pandas", path


@pytest.mark.parametrize(
    "code",
    [
        "import spreg_peer",
        "from spreg_peer._cli.main import build_parser; build_parser().format_help()",
        "import spreg_peer as s; d = s.dgp_peer(); s.GM_Peer(d.y, d.x1, group=d.group).tidy()",
    ],
)
def test_slow_libraries_load_only_when_needed(code):
    check = "; import sys; print({'spreg', 'geopandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code + check], text=True) == "set()\n"


@pytest.mark.parametrize("name", spreg_peer.__all__)
def test_public_names_have_examples(name):
    public = getattr(spreg_peer, name)
    assert ">>>" in getattr(public, "load_star", public).__doc__


def test_pickles_of_format_1_open():
    """The project's own fixture. If this fails, add a migration; do not regenerate the file."""
    stored = pickle.loads((Path(__file__).parent / "stored" / "objects-1.pickle").read_bytes())
    data = spreg_peer.datasets.load_star().query("school <= 3")
    for (formula, options), model in stored["models"]:
        fresh = spreg_peer.GM_Peer.from_formula(
            formula, data, group="classroom", urn="school", **options
        )
        assert_allclose(model.impacts()["std_err"], fresh.impacts()["std_err"], rtol=1e-6)
        assert_allclose(model.predict(data), fresh.predict(data), rtol=1e-6)
        assert model.summary.splitlines()[:15] == fresh.summary.splitlines()[:15]
    fresh = spreg_peer.peer_weights(data["classroom"], data["school"])
    assert (stored["w"].sparse != fresh.sparse).nnz == 0
    assert stored["w"].urn.equals(fresh.urn)


def test_pickles_of_a_later_format_are_refused():
    w = spreg_peer.peer_weights([1, 1, 2, 2])
    with pytest.raises(ValueError, match="later spreg_peer"):
        w.__setstate__(w.__getstate__() | {"format": 2})
